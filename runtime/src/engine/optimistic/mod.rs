//! The optimistic engine: Time Warp.

mod steal;
mod throttle;

use super::saving::Saver;
use super::worker::Worker;
use crate::gvt::Aborted;
use crate::metrics::Activity;
use crate::model::Model;
use crate::sync::Patience;
pub(super) use steal::Market;
use throttle::Governor;
pub(super) use throttle::Partners;

pub(super) fn run<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Aborted> {
    let crew = worker.crew;
    let mut gvt = crew.control.protocol(crew.plan.gvt);
    let mut governor = Governor::new(crew.plan, crew.partners.as_ref(), worker.id);
    let mut patience = Patience::new(crew.plan.crowded);
    let (mut in_round, mut since_round) = (false, 0);

    while worker.is_running()? {
        worker.receive_mail();
        let (next, pace) = (worker.next_key(), worker.verdict.pace);
        let limit = worker.limit(governor.window(&worker.verdict));
        let needs_gvt = next >= limit;
        let waits = governor.waits_for_partner(next, needs_gvt) || needs_gvt;
        if !waits {
            worker.watch.switch(Activity::Executing);
            since_round += worker.execute_batch::<false>(limit, governor.batch(pace, since_round));
            patience.reset();
        }
        worker.post.flush();

        let due = since_round >= pace.interval;
        if !in_round && (due || needs_gvt || worker.has_spent(2) || crew.stop.is_stopped()) {
            (in_round, since_round) = (true, 0);
            worker.join_round();
            governor.entering_round();
        }
        if in_round {
            in_round = !gvt.step(worker)?;
            if !in_round {
                steal::rebalance_if_told(worker)?;
                patience.reset();
                continue;
            }
        }
        // On a crowded machine, a round that outlasts an interval is waiting for this worker's CPU.
        if waits || (crew.plan.crowded && since_round >= pace.interval) {
            let has_work = next.time() < crew.plan.end;
            worker.watch.switch(if has_work { Activity::Throttled } else { Activity::Idle });
            patience.wait();
        }
    }
    Ok(())
}
