//! Barrier GVT: Algorithm 1 of Eker et al., "Controlled Asynchronous GVT". Workers stop until no
//! message is in flight, and then their pending events say everything.

use super::{Aborted, ControlBlock, Participant, Protocol};
use crate::event::Key;
use crate::machine::Ordering;

pub(super) struct Barrier<'a>(pub &'a ControlBlock);

impl Protocol for Barrier<'_> {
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
        // Relaxed is enough: the rendezvous orders every addition before the one load.
        control
            .in_transit
            .update()
            .fetch_add(worker.traffic().take_total_balance(), Ordering::Relaxed);
        if control.rendezvous.decide(|| control.in_transit.read().load(Ordering::Relaxed) == 0)? {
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
    control.rendezvous.decide(|| {
        worker.close_round(true);
        true
    })?;
    worker.fossil_collect();
    Ok(())
}
