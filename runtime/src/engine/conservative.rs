//! The conservative engine: lookahead windows between barriers.
//!
//! No worker can send anything below GVT plus the lookahead, so all that is below it is safe. No
//! state is saved. The history only delays commits, so that a fault ends every engine at one event.

use crate::control::RoundResult;
use crate::gvt::{Aborted, barrier_round};
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{Peer, Quota, Saver};

pub(crate) fn run<M: Model, S: Saver<M>>(peer: &mut Peer<M, S>) -> Result<(), Aborted> {
    while peer.worker.is_running()? {
        peer.worker.stopwatch.switch(Activity::Executing);
        peer.plan_ticks();
        peer.receive_mail();
        peer.mailbox.traffic.track_sends();
        let RoundResult { gvt, pace, .. } = peer.worker.result;
        let window = gvt.horizon(peer.worker.shared.plan.lookahead);
        let mut executed = 0;
        while executed < pace.interval
            && !peer.worker.must_yield()
            && let Some(count) = peer.run_safely(peer.limit(window), Quota::Usual, true)
        {
            executed += count;
        }
        peer.mailbox.flush();
        // What was sent in this superstep is received in the next, so the sender answers for it.
        let in_flight = peer.mailbox.traffic.least_sent();
        peer.worker.join_round();
        barrier_round(&peer.team.control, peer, in_flight)?;
    }
    Ok(())
}
