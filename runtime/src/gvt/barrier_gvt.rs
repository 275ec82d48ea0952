//! Barrier GVT: Algorithm 1 of Eker et al., "Controlled Asynchronous GVT". Workers stop until no
//! message is in flight, and then their pending events say everything.

use super::barrier::Aborted;
use super::control_block::ControlBlock;
use super::participant::{Participant, Protocol};
use super::reduction::Step;
use crate::event::Key;

pub(super) struct BarrierGvt<'a>(pub &'a ControlBlock);

impl Protocol for BarrierGvt<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        deliver_all(self.0, worker)?;
        barrier_round(self.0, worker, Key::NEVER).map(|()| true)
    }
}

/// Exchanges mail with all other workers until every message sent has been received.
pub(crate) fn deliver_all(
    control: &ControlBlock,
    worker: &mut dyn Participant,
) -> Result<(), Aborted> {
    loop {
        // Receiving an anti-message can send more, so the flush comes second.
        worker.receive();
        worker.flush();
        let (id, in_flight) = (worker.id(), worker.traffic().total_balance());
        if control
            .barrier
            .combine(id, in_flight, |step| matches!(step, Step::Decide { total: 0 }))?
        {
            return Ok(());
        }
    }
}

/// A whole round at one barrier. `in_flight` must cover this worker's undelivered messages.
pub(crate) fn barrier_round(
    control: &ControlBlock,
    worker: &mut dyn Participant,
    in_flight: Key,
) -> Result<(), Aborted> {
    worker.report(in_flight);
    control.barrier.combine(worker.id(), 0, |step| {
        match step {
            Step::Complete(node) => worker.combine(node),
            Step::Decide { .. } => worker.close_round(true),
        }
        true
    })?;
    worker.fossil_collect();
    Ok(())
}
