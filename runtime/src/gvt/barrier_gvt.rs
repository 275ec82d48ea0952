//! Barrier GVT, which is Algorithm 1 of Eker et al., "Controlled Asynchronous GVT".
//!
//! The workers stop executing events, and exchange mail until no message is in flight. GVT is then
//! simply the least pending event. The two halves of the algorithm are separate functions, because
//! the conservative and breathing engines and the end of a phase use them too.

use super::barrier::Aborted;
use super::control_block::ControlBlock;
use super::participant::{Participant, Protocol};
use super::reduction::Step;
use crate::event::Key;

/// One worker's part in barrier GVT. A single step takes the worker through a whole round.
pub(super) struct BarrierGvt<'a>(pub &'a ControlBlock);

impl Protocol for BarrierGvt<'_> {
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted> {
        deliver_all(self.0, worker)?;
        barrier_round(self.0, worker, Key::NEVER).map(|()| true)
    }
}

/// Exchanges mail with the other workers until every message that was sent has been received. All
/// workers must call it.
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

/// Reports, closes the round and takes in its result, all at one barrier. All workers must call it.
/// `in_flight` must be no greater than the key of any undelivered message that this worker has
/// sent.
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
