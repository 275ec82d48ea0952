//! The sequential engine: the oracle, the baseline for speed-up, and what a run that tunes itself
//! uses while it has one active worker.
//!
//! It commits each event as it executes it, and uses no history, mail or rollback. Its rounds only
//! show progress, check the memory limit, and let the run try more workers.

use std::sync::atomic::{AtomicBool, Ordering};

use super::declared::{Growth, weigh_event, work};
use super::effects::Screened;
use super::partition::{Commits, Partition};
use super::worker::Worker;
use crate::error::Fault;
use crate::event::{Event, Key, Tag};
use crate::gvt::Aborted;
use crate::machine::{self, Work};
use crate::metrics::Activity;
use crate::model::{LpId, Model};
use crate::payload::Payload;
use crate::placement::cache;
use crate::round::{Report, RoundResult};

static ALWAYS: AtomicBool = AtomicBool::new(true);

pub(super) fn run<M: Model, J>(worker: &mut Worker<M, J>) -> Result<(), Aborted> {
    let shared = worker.shared;
    while worker.is_running()? {
        worker.watch.switch(Activity::Executing);
        let early_commits = execute(worker).map_err(|fault| shared.abort(fault.into()))?;
        worker.join_round();
        // No more is known of the last event than its time, and a stop needs no more.
        let irreversible = match early_commits {
            0 => Key::FIRST,
            _ => Key::at(worker.part.latest_commit).next(),
        };
        let report = Report { early_commits, irreversible, ..worker.report(std::iter::empty()) };
        shared.rounds.close_round(report, false);
        worker.result = shared.rounds.result();
    }
    worker.final_cutoff();
    Ok(())
}

/// Executes up to an interval of events, but not past a stop request or the memory allowance.
/// Returns how many.
fn execute<M: Model, J>(worker: &mut Worker<M, J>) -> Result<u64, Fault> {
    let RoundResult { pace, allowance, .. } = worker.result;
    let pending_before = worker.part.pending.len();
    let most_pending = pending_before + (allowance.bytes / allowance.event_bytes) as usize;
    let (mut executed, mut room) = (0, allowance.bytes.cast_signed());
    while executed < pace.interval {
        let commits = execute_batch(
            worker,
            worker.ceiling(),
            pace.batch.min(pace.interval - executed),
            &mut room,
        )?;
        executed += worker.part.account(commits);
        if commits.is_empty()
            || room < 0
            || worker.part.pending.len() > most_pending
            || worker.part.effects.bytes() > allowance.bytes
            || worker.watch.elapsed() > pace.longest_interval
            || worker.must_yield()
        {
            break;
        }
    }
    let Partition { tally, pending, .. } = &mut worker.part;
    tally.executed += executed;
    tally.created =
        (tally.created + executed + pending.len() as u64).saturating_sub(pending_before as u64);
    worker.commit_effects(Key::NEVER);
    let Partition { model, pending, effects, tally, .. } = &mut worker.part;
    effects.tidy(*model, tally, pending);
    Ok(executed)
}

/// `room` is the heap memory that the model may still declare before the next round.
#[inline(never)]
fn execute_batch<M: Model, J>(
    worker: &mut Worker<M, J>,
    mut limit: Key,
    batch: u64,
    room: &mut i64,
) -> Result<Commits, Fault> {
    let (mut commits, mut left) = (Commits::new(&worker.part), batch as i64);
    let Partition { model, lps, pending, outbox, effects, tally, lp_commits, counts_work, .. } =
        &mut worker.part;
    let (model, lps, lp_commits) = (*model, &mut lps[..], &mut lp_commits[..]);
    // One flag stands for all that is rare, so that the usual event looks at no other.
    let stop = worker.shared.stop;
    let (table, is_unusual) =
        (lps.as_ptr(), if lp_commits.is_empty() && !*counts_work { stop.flag() } else { &ALWAYS });
    let expect = move |lp: LpId| cache::prefetch(table.wrapping_add(lp.index()));
    while left > 0
        && let Some(event) = pending.pop_below(&limit, expect)
    {
        let Some(event) = effects.admit(model, tally, event, 0) else {
            // It has left the pending set, whose length is how sends are counted.
            tally.created += 1;
            continue;
        };
        // The handler borrows the payload, which would otherwise keep the whole event on the stack.
        let Event { key, to, tag, payload } = event;
        let (event, lp) = (Event { key, to, tag, payload: Payload::none() }, &mut lps[to.index()]);
        let ordinal = lp.executed;
        lp.executed = ordinal.wrapping_add(1);

        let mut growth = Growth::begin(model, &lp.state);
        let handled = lp.handle(
            &event,
            outbox,
            #[inline(always)]
            |state, ctx| model.handle(state, &payload, ctx),
        );
        let Screened { first, has_failed } = effects.screen(&event, 0, handled, outbox, &mut limit);
        if has_failed {
            break;
        }
        growth.end(model, &lp.state);
        commits.add(model, &event, &payload, ordinal)?;
        commits.latest = event.key.time_bits;
        left -= lp.dispatch(
            model,
            event.to,
            first,
            outbox,
            #[inline(always)]
            |key, to, payload| {
                growth.send(model, &payload);
                pending.push(Event { key, to, tag: Tag::new(0, false), payload });
            },
        ) as i64;
        let used_up = weigh_event(model, &payload).cast_signed();
        if !growth.is_none() || used_up != 0 {
            tally.declare(growth.net());
            *room -= growth.net() - used_up;
            left = if *room < 0 { 0 } else { left };
        }
        if is_unusual.load(Ordering::Relaxed) {
            std::hint::cold_path();
            if let Some(time) = lp_commits.get_mut(event.to.index()) {
                *time = event.key.time();
            }
            if *counts_work {
                let ops = work(model, event.to, event.key.time(), &payload);
                tally.work = tally.work.wrapping_add(ops);
                machine::charge(|| Work::Events { count: 1, ops });
            }
            left = if stop.is_stopped() { 0 } else { left };
        }
    }
    Ok(commits)
}
