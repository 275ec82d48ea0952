//! The sequential engine: the oracle, and the baseline for speed-up.
//!
//! It commits each event as it executes it, and uses no history, mail or rollback. Its rounds only
//! show progress and check the memory limit.

use super::ledger::Verdict;
use super::partition::{Partition, weigh, work_of};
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
        worker.join_round();
        worker.early_commits = worker.part.tally.committed - committed;
        worker.report(Key::NEVER);
        worker.close_round(false);
        worker.fossil_collect();
    }
    Ok(())
}

/// Executes up to an interval of events, but not past a stop request or the memory allowance.
fn execute<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Fault> {
    let Verdict { ceiling, pace, allowance, event_bytes, .. } = worker.verdict;
    let most_pending = worker.part.pending.len() + (allowance / event_bytes) as usize;
    let last = worker.part.tally.committed + pace.interval;
    while execute_batch(worker, ceiling.min(worker.halts.bound()), pace.batch)?
        && worker.part.tally.committed < last
        && worker.part.pending.len() <= most_pending
        && !worker.crew.stop.is_stopped()
    {}
    worker.part.tally.executed = worker.part.tally.committed;
    Ok(())
}

/// Returns false if no event below `limit` remains.
#[inline(never)]
fn execute_batch<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    mut limit: Key,
    batch: u64,
) -> Result<bool, Fault> {
    let mut work = 0;
    while work < batch {
        let Some(event) = worker.part.pop_below(&limit) else { return Ok(false) };
        let Partition { model, lps, pending, outbox, tally, .. } = &mut worker.part;
        let lp = &mut lps[event.to.index()];
        let ordinal = lp.executed;
        lp.executed = ordinal.wrapping_add(1);

        let handled = lp.handle(
            &event,
            outbox,
            #[inline(always)]
            |state, ctx| model.handle(state, &event.payload, ctx),
        );
        let failed = handled.is_err();
        let first = worker.halts.screen(event.key, event.to, handled, outbox, &mut limit);
        if failed {
            return Ok(false);
        }
        let sends = lp.dispatch(
            event.to,
            event.key,
            first,
            outbox,
            #[inline(always)]
            |key, to, payload| {
                weigh(*model, &payload, tally);
                pending.push(Event { key, to, tag: Tag::new(0, false), payload });
            },
        );
        worker.part.commit(&event, ordinal, sends)?;
        work += work_of(sends);
    }
    Ok(true)
}
