//! The conservative engine: lookahead windows between barriers.
//!
//! No worker can send anything below GVT plus the lookahead, so all that is below it is safe. No
//! state is saved. The history only delays commits, so that a fault ends every engine at one event.

use super::saving::Saver;
use super::worker::Worker;
use crate::gvt::{Aborted, barrier_round};
use crate::metrics::Activity;
use crate::model::Model;

pub(super) fn run<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Aborted> {
    let crew = worker.crew;
    while worker.is_running()? {
        worker.watch.switch(Activity::Executing);
        worker.receive_mail();
        worker.post.traffic.track_sends();
        let (window, pace) = (worker.verdict.gvt.after(crew.plan.lookahead), worker.verdict.pace);
        let mut executed = 0;
        while executed < pace.interval {
            match worker.execute_batch::<false>(worker.limit(window), pace.batch) {
                0 => break,
                batch => executed += batch,
            }
        }
        worker.post.flush();
        // What was sent in this superstep is received in the next, so the sender answers for it.
        let in_flight = worker.post.traffic.least_sent();
        worker.join_round();
        barrier_round(&crew.control, worker, in_flight)?;
    }
    Ok(())
}
