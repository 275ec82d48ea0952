//! Wait-free GVT, after Pellegrini and Quaglia, "Wait-Free Global Virtual Time Computation in
//! Shared Memory TimeWarp Systems".
//!
//! A worker joins a round by posting its mail. From then on it keeps a *running minimum* of the
//! keys that it sends. Once all workers have joined, it empties its inbox and reports. Every
//! message is covered in one of three ways:
//!
//! - A message sent before its sender joined is in an inbox by the time all have joined, so its
//!   receiver's report covers it.
//! - A message sent between its sender's joining and reporting is covered by the sender's running
//!   minimum.
//! - A message sent after its sender reported descends from an event that some report covered.
//!
//! Across ranks, joining and reporting each take one more step, for which no worker waits either.

use super::barrier::Aborted;
use super::control_block::{ControlBlock, RoundStage};
use super::participant::{Participant, Protocol};
use super::reduction::Ticket;

/// One worker's part in the wait-free algorithm.
pub(super) struct WaitFree<'a> {
    control: &'a ControlBlock,
    /// The number of the last round that the worker has joined, from 1.
    round: u64,
    stage: RoundStage,
    /// Used only across ranks. The count at the root of the tree then covers just this rank, so
    /// workers join by entering a reduction.
    ticket: Option<Ticket>,
}

impl<'a> WaitFree<'a> {
    pub fn new(control: &'a ControlBlock) -> Self {
        Self { control, round: 0, stage: RoundStage::Outside, ticket: None }
    }

    fn have_all_joined(&mut self) -> bool {
        match &mut self.ticket {
            Some(ticket) => self.control.reduction.poll(ticket, |_| true).is_some(),
            None => self.control.joined.is_complete(self.control.tree(), self.round),
        }
    }
}

impl Protocol for WaitFree<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        let tree = self.control.tree();
        if self.stage == RoundStage::Outside {
            self.round += 1;
            worker.flush();
            worker.traffic().track_sends();
            self.control.joined.call(tree, worker.id(), self.round);
            if self.control.barrier.others.is_some() {
                self.ticket = Some(self.control.reduction.enter(tree, worker.id(), 0, |_| true));
            } else {
                self.control.joined.arrive(tree, worker.id(), 0, |_| {});
            }
            self.stage = RoundStage::Joined;
        }
        if self.stage == RoundStage::Joined && self.have_all_joined() {
            worker.receive();
            self.stage = self.control.report(self.round, worker, false);
        }
        Ok(self.control.leave_if_closed(self.round, &mut self.stage, worker, false))
    }
}
