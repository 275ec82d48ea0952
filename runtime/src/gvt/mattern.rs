//! Mattern's GVT and its controlled form: Algorithms 2 and 3 of Eker et al., "Controlled
//! Asynchronous GVT".
//!
//! A worker joins by turning red, and adds its white messages sent minus received to the control
//! block. When all are red and the sum is 0, no white message is in flight, and each worker reports
//! with the least red message it has sent. The controlled form adds three barriers to a round that
//! follows one of low efficiency.

use super::{Aborted, ControlBlock, Participant, Phase, Protocol};
use crate::machine::Ordering;
use crate::mailbox::Colour;

pub(super) struct Mattern<'a> {
    control: &'a ControlBlock,
    controlled: bool,
    round: u64,
    phase: Phase,
    white: Colour,
}

impl<'a> Mattern<'a> {
    pub fn new(control: &'a ControlBlock, controlled: bool) -> Self {
        Self { control, controlled, round: 0, phase: Phase::Outside, white: Colour::default() }
    }

    fn turn_red(&mut self, worker: &mut dyn Participant) {
        self.round += 1;
        worker.flush();
        self.white = worker.traffic().change_colour();
        worker.traffic().track_sends();
        self.count_white(worker);
        self.control.joined.sign(self.round);
    }

    fn count_white(&self, worker: &mut dyn Participant) {
        // Relaxed is enough. Signing publishes the sends; a receipt seen late only delays the round.
        match worker.traffic().take_balance(self.white) {
            0 => {}
            balance => _ = self.control.in_transit.update().fetch_add(balance, Ordering::Relaxed),
        }
    }

    fn all_white_received(&self, worker: &mut dyn Participant) -> bool {
        worker.receive();
        self.count_white(worker);
        // Until all are red the sum lacks some sends, and may be 0 by chance.
        self.control.joined.is_complete(self.round)
            && self.control.in_transit.read().load(Ordering::Relaxed) == 0
    }

    fn synchronous_round(&mut self, worker: &mut dyn Participant) -> Result<(), Aborted> {
        let control = self.control;
        worker.flush();
        control.rendezvous.meet()?;
        self.turn_red(worker);
        control.rendezvous.wait_until(|| self.all_white_received(worker))?;
        control.rendezvous.meet()?;
        control.report(self.round, worker, true);
        control.rendezvous.wait_until(|| control.is_closed(self.round))?;
        worker.fossil_collect();
        control.rendezvous.meet()
    }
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
            self.control.report(self.round, worker, false);
            self.phase = Phase::Reported;
        }
        Ok(self.control.leave_if_closed(self.round, &mut self.phase, worker))
    }
}
