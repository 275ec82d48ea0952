//! Mattern's GVT and its controlled form, which are Algorithms 2 and 3 of Eker et al., "Controlled
//! Asynchronous GVT".
//!
//! A message is *white* if its sender had not yet joined the round, and *red* otherwise. So a
//! worker is said to turn red when it joins. The workers then add up the white messages sent minus
//! the white messages received, again and again until the sum is 0. At that point no white message
//! is in flight. Each worker then reports, and its report covers the red messages that it has sent.
//!
//! The controlled form reacts when the last round found that too many events are being undone. It
//! then makes the next round synchronous, with three barriers.

use super::barrier::Aborted;
use super::control_block::{ControlBlock, RoundStage};
use super::participant::{Participant, Protocol};
use super::reduction::{Step, Ticket};
use crate::mailbox::Colour;

/// One worker's part in Mattern's algorithm.
pub(super) struct Mattern<'a> {
    control: &'a ControlBlock,
    /// Whether this is the controlled form.
    controlled: bool,
    /// The number of the last round that the worker has joined, from 1.
    round: u64,
    stage: RoundStage,
    /// The colour that means white in this round. The two colours swap meanings in each round.
    white: Colour,
    /// The worker's ticket for the count of white messages that is under way.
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

    /// Joins the next round, and enters its first count of white messages.
    fn turn_red(&mut self, worker: &mut dyn Participant) {
        self.round += 1;
        worker.flush();
        self.white = worker.traffic().change_colour();
        worker.traffic().track_sends();
        self.control.joined.call(self.control.tree(), worker.id(), self.round);
        self.count_white(worker);
    }

    /// Takes in the mail, and enters the next count of white messages. A worker does this only once
    /// it is red. So the sum includes every white send, and is never 0 by chance.
    fn count_white(&mut self, worker: &mut dyn Participant) {
        worker.receive();
        let (id, in_flight) = (worker.id(), worker.traffic().balance(self.white));
        self.count =
            self.control.reduction.enter(self.control.tree(), id, in_flight, is_none_in_flight);
    }

    /// Whether a count has found no white message in flight. If a count has found some, this enters
    /// the next count. It never waits for other workers.
    fn all_white_received(&mut self, worker: &mut dyn Participant) -> bool {
        loop {
            match self.control.reduction.poll(&mut self.count, is_none_in_flight) {
                Some(false) => self.count_white(worker),
                answer => return answer.is_some(),
            }
        }
    }

    /// Takes the worker through a whole round, with barriers before joining, before reporting and
    /// after leaving.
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

/// Gives the answer to a count of white messages, which is yes if their sum is 0.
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
