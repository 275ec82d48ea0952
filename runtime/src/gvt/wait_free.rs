//! Wait-free GVT, after Pellegrini and Quaglia, "Wait-Free Global Virtual Time Computation in
//! Shared Memory TimeWarp Systems".
//!
//! A message sent before its sender joined is in an inbox by the time all have joined, so its
//! receiver's report covers it. One sent after is covered by its sender's running minimum. One sent
//! after its sender reported descends from an event that some report covered.

use super::{Aborted, ControlBlock, Participant, Phase, Protocol};

pub(super) struct WaitFree<'a> {
    control: &'a ControlBlock,
    round: u64,
    phase: Phase,
}

impl<'a> WaitFree<'a> {
    pub fn new(control: &'a ControlBlock) -> Self {
        Self { control, round: 0, phase: Phase::Outside }
    }
}

impl Protocol for WaitFree<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        let tree = self.control.tree();
        if self.phase == Phase::Outside {
            self.round += 1;
            worker.flush();
            worker.traffic().track_sends();
            self.control.joined.call(tree, worker.id(), self.round);
            self.control.joined.sign(tree, worker.id(), 0, |_| {});
            self.phase = Phase::Joined;
        }
        if self.phase == Phase::Joined && self.control.joined.is_complete(tree, self.round) {
            worker.receive();
            self.control.report(self.round, worker, false);
            self.phase = Phase::Reported;
        }
        Ok(self.control.leave_if_closed(self.round, &mut self.phase, worker))
    }
}
