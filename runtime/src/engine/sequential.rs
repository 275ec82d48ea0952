//! The sequential engine: the oracle, and the baseline for speed-up.
//!
//! It commits each event as it executes it, and uses no history, mail or rollback. Its rounds only
//! show progress and check the memory limit.

use super::guard::guarded;
use super::partition::{Partition, weigh};
use super::saving::Saver;
use super::worker::Worker;
use crate::error::Fault;
use crate::event::{Event, Key, Tag};
use crate::gvt::{Aborted, Participant};
use crate::metrics::Activity;
use crate::model::Model;

pub(super) fn run<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Aborted> {
    while worker.is_running()? {
        let committed = worker.part.tally.committed;
        worker.watch.switch(Activity::Executing);
        execute(worker).map_err(|fault| worker.crew.abort(fault.into()))?;
        worker.stop_for_round();
        worker.early_commits = worker.part.tally.committed - committed;
        worker.report(Key::NEVER);
        worker.close_round(false);
        worker.fossil_collect();
    }
    Ok(())
}

#[inline(never)]
fn execute<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Fault> {
    let verdict = worker.verdict;
    let mut limit = verdict.ceiling.min(worker.halts.bound());
    let most_pending =
        worker.part.pending.len() + (verdict.allowance / verdict.event_bytes) as usize;
    for _ in 0..verdict.pace.interval {
        let Some(event) = worker.part.pop_below(&limit) else { break };
        let Partition { model, lps, pending, outbox, tally, .. } = &mut worker.part;
        let lp = &mut lps[event.to.index()];
        let ordinal = lp.executed;
        lp.executed = ordinal.wrapping_add(1);

        let (state, mut ctx) = lp.enter(&event, outbox);
        let handled = guarded(|| model.handle(state, &event.payload, &mut ctx));
        if handled.is_err() || outbox.ends_run {
            let failed = handled.is_err();
            worker.halts.raise(event.key, event.to, handled, outbox);
            limit = limit.min(worker.halts.bound());
            if failed {
                break;
            }
        }
        let sends = lp.dispatch(event.to, event.key, outbox, |key, to, payload| {
            weigh(*model, &payload, tally);
            pending.push(Event { key, to, tag: Tag::new(0, false), payload });
        });
        tally.executed += 1;
        worker.part.commit(&event, ordinal, sends)?;
        if worker.part.pending.len() > most_pending || worker.crew.stop.is_stopped() {
            break;
        }
    }
    Ok(())
}
