//! Mattern's GVT and its controlled form: Algorithms 2 and 3 of Eker et al., "Controlled
//! Asynchronous GVT".
//!
//! A worker joins by turning red. The white messages sent minus received are then added up the tree, again
//! and again until the sum is 0. No white message is then in flight, and each worker reports with the
//! least red message it has sent. The controlled form adds three barriers to a round that follows one of
//! low efficiency.

use super::{Aborted, ControlBlock, Participant, Phase, Protocol, Step, Ticket};
use crate::mailbox::Colour;

pub(super) struct Mattern<'a> {
    control: &'a ControlBlock,
    controlled: bool,
    round: u64,
    phase: Phase,
    white: Colour,
    /// The count of white messages that is under way.
    count: Ticket,
}

impl<'a> Mattern<'a> {
    pub fn new(control: &'a ControlBlock, controlled: bool) -> Self {
        Self {
            control,
            controlled,
            round: 0,
            phase: Phase::Outside,
            white: Colour::default(),
            count: Ticket::default(),
        }
    }

    fn turn_red(&mut self, worker: &mut dyn Participant) {
        self.round += 1;
        worker.flush();
        self.white = worker.traffic().change_colour();
        worker.traffic().track_sends();
        self.control.joined.call(self.control.tree(), worker.id(), self.round);
        self.count_white(worker);
    }

    /// A worker enters a count only once it is red, so the sum lacks no send, and is never 0 by chance.
    fn count_white(&mut self, worker: &mut dyn Participant) {
        worker.receive();
        let (id, in_flight) = (worker.id(), worker.traffic().balance(self.white));
        self.count = self.control.census.enter(self.control.tree(), id, in_flight, is_none);
    }

    fn all_white_received(&mut self, worker: &mut dyn Participant) -> bool {
        loop {
            match self.control.census.poll(&mut self.count, is_none) {
                Some(false) => self.count_white(worker),
                answer => return answer.is_some(),
            }
        }
    }

    fn synchronous_round(&mut self, worker: &mut dyn Participant) -> Result<(), Aborted> {
        let control = self.control;
        worker.flush();
        control.rendezvous.meet(worker.id())?;
        self.turn_red(worker);
        control.rendezvous.wait_until(|| self.all_white_received(worker))?;
        control.rendezvous.meet(worker.id())?;
        let mut phase = control.report(self.round, worker, true);
        control
            .rendezvous
            .wait_until(|| control.leave_if_closed(self.round, &mut phase, worker, true))?;
        control.rendezvous.meet(worker.id())
    }
}

fn is_none(in_flight: Step) -> bool {
    matches!(in_flight, Step::Decide { total: 0 })
}

impl Protocol for Mattern<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        if self.phase == Phase::Outside {
            if self.controlled && worker.is_inefficient() {
                return self.synchronous_round(worker).map(|()| true);
            }
            self.turn_red(worker);
            self.phase = Phase::Joined;
        }
        if self.phase == Phase::Joined && self.all_white_received(worker) {
            self.phase = self.control.report(self.round, worker, false);
        }
        Ok(self.control.leave_if_closed(self.round, &mut self.phase, worker, false))
    }
}
