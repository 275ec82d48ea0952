//! Mattern's GVT and its controlled form: Algorithms 2 and 3 of Eker et al., "Controlled
//! Asynchronous GVT".
//!
//! A worker joins by turning red. The white messages sent minus received are then added up the tree, again
//! and again until the sum is 0. No white message is then in flight, and each worker reports with the
//! least red message it has sent. The controlled form adds three barriers to a round that follows one of
//! low efficiency.

use super::barrier::Aborted;
use super::control_block::{ControlBlock, RoundStage};
use super::participant::{Participant, Protocol};
use super::reduction::{Step, Ticket};
use crate::mailbox::Colour;

pub(super) struct Mattern<'a> {
    control: &'a ControlBlock,
    controlled: bool,
    round: u64,
    stage: RoundStage,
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
            stage: RoundStage::Outside,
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
        self.count =
            self.control.reduction.enter(self.control.tree(), id, in_flight, is_none_in_flight);
    }

    fn all_white_received(&mut self, worker: &mut dyn Participant) -> bool {
        loop {
            match self.control.reduction.poll(&mut self.count, is_none_in_flight) {
                Some(false) => self.count_white(worker),
                answer => return answer.is_some(),
            }
        }
    }

    fn synchronous_round(&mut self, worker: &mut dyn Participant) -> Result<(), Aborted> {
        let control = self.control;
        worker.flush();
        control.barrier.meet(worker.id())?;
        self.turn_red(worker);
        control.barrier.wait_until(|| self.all_white_received(worker))?;
        control.barrier.meet(worker.id())?;
        let mut stage = control.report(self.round, worker, true);
        control
            .barrier
            .wait_until(|| control.leave_if_closed(self.round, &mut stage, worker, true))?;
        control.barrier.meet(worker.id())
    }
}

fn is_none_in_flight(in_flight: Step) -> bool {
    matches!(in_flight, Step::Decide { total: 0 })
}

impl Protocol for Mattern<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        if self.stage == RoundStage::Outside {
            if self.controlled && worker.is_inefficient() {
                return self.synchronous_round(worker).map(|()| true);
            }
            self.turn_red(worker);
            self.stage = RoundStage::Joined;
        }
        if self.stage == RoundStage::Joined && self.all_white_received(worker) {
            self.stage = self.control.report(self.round, worker, false);
        }
        Ok(self.control.leave_if_closed(self.round, &mut self.stage, worker, false))
    }
}
