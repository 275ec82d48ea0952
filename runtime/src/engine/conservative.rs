//! The conservative engine: lookahead windows between barriers.
//!
//! No worker can send anything below GVT plus the lookahead, so all that is below it is safe. No
//! state is saved. The history only delays commits, so that a fault ends every engine at one event.

use crate::control::RoundResult;
use crate::gvt::{Aborted, barrier_round};
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{Phase, Quota, Saver, Worker};

pub(super) fn run<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    phase: &Phase,
) -> Result<(), Aborted> {
    let shared = phase.shared;
    while worker.is_running(shared)? {
        worker.switch(Activity::Executing);
        worker.plan_ticks();
        worker.receive_mail();
        worker.mailbox.traffic.track_sends();
        let RoundResult { gvt, pace, .. } = worker.result;
        let window = gvt.horizon(shared.plan.lookahead);
        let mut executed = 0;
        while executed < pace.interval
            && !worker.must_yield(shared)
            && let Some(count) =
                worker.run_safely(shared, worker.limit(shared, window), Quota::Usual, true)
        {
            executed += count;
        }
        worker.mailbox.flush();
        // What was sent in this superstep is received in the next, so the sender answers for it.
        let in_flight = worker.mailbox.traffic.least_sent();
        worker.join_round();
        barrier_round(&phase.control, &mut worker.in_round(phase), in_flight)?;
    }
    Ok(())
}
