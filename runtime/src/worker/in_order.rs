//! The sequential loop, which executes events one by one in their global order.
//!
//! The sequential engine runs this loop. So does the only active worker of a parallel engine, when
//! ticks would not pay. In both cases one worker has all the LPs, so an LP's id is also its slot,
//! and no straggler can arrive. Each event is committed as soon as it has run, with no history and
//! no mail.

use super::declared::{HeapChange, work};
use super::effects::{Execution, Screened};
use super::partition::{Partition, call_commit_hook};
use super::saving::Saver;
use super::shared::Shared;
use super::state::Worker;
use super::timers::timer_of;
use crate::base::{LpId, StopHandle};
use crate::control::{RoundResult, SENDS_PER_WORK};
use crate::error::Fault;
use crate::event::{Event, Key, Payload};
use crate::machine;
use crate::machine::Work;
use crate::model::Model;
use crate::platform::cache;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// A flag that is always true. The loop checks it in place of the stop flag when every event needs
/// the loop's rare path.
static ALWAYS_TRUE: AtomicBool = AtomicBool::new(true);

/// Returns a key within the instant of the last event that [`execute`] has run. Only that event's
/// time is kept, which is all that a stop needs in order to finish the instant.
pub(crate) fn reached<M: Model, S: Saver<M>>(worker: &Worker<M, S>) -> Key {
    Key::at(worker.partition.latest_commit).next()
}

/// Executes and commits the events between two rounds, and returns how many there were.
///
/// It runs up to the pace's interval. It ends sooner for a stop request or a halt, when the
/// allowance is used up, or when the interval is taking too long.
#[inline(never)]
pub(crate) fn execute<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    shared: &Shared,
) -> Result<u64, Fault> {
    let RoundResult { pace, allowance, .. } = worker.result;
    let pending_before = worker.partition.pending.len();
    let most_pending = pending_before + (allowance.bytes / allowance.event_bytes) as usize;
    let (mut executed, mut room) = (0, allowance.bytes.cast_signed());
    while executed < pace.interval {
        let count = execute_batch(
            worker,
            shared.stop,
            worker.ceiling(shared),
            pace.batch.min(pace.interval - executed),
            &mut room,
        )?;
        executed += count;
        if count == 0
            || room < 0
            || worker.partition.pending.len() > most_pending
            || worker.partition.effects.bytes() > allowance.bytes
            || worker.partition.effects.has_enough_outputs()
            || worker.meters.stopwatch.elapsed() > Duration::from_nanos(pace.longest_interval_nanos)
            || worker.must_yield(shared)
        {
            break;
        }
    }
    let Partition { counters, pending, .. } = &mut worker.partition;
    counters.executed += executed;
    // The loop does not count sends. Each send has either been executed or is still pending.
    counters.created =
        (counters.created + executed + pending.len() as u64).saturating_sub(pending_before as u64);
    worker.commit_outputs(shared, Key::NEVER);
    let Partition { model, pending, effects, counters, .. } = &mut worker.partition;
    effects.tidy(*model, counters, pending);
    Ok(executed)
}

/// Executes and commits up to `batch` events below `limit`, and returns how many.
///
/// `room` is the heap memory that the model may still declare before the next round. The batch
/// reduces it, and ends if it becomes negative.
#[inline(never)]
fn execute_batch<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    stop: &StopHandle,
    mut limit: Key,
    batch: u64,
    room: &mut i64,
) -> Result<u64, Fault> {
    let (mut commits, mut left) = (0, batch as i64);
    let (mut digest, mut latest, calls_hook) = (0u64, 0, worker.partition.calls_hook);
    let Partition {
        model, lps, pending, outbox, effects, counters, lp_commits, counts_work, ..
    } = &mut worker.partition;
    let (model, lps, lp_commits) = (*model, &mut lps[..], &mut lp_commits[..]);
    // One flag stands for all that is rare: a stop request, the LVT profile of LPs, and counting
    // work. So the usual event checks only that flag.
    let (table, is_unusual) = (
        lps.as_ptr(),
        if lp_commits.is_empty() && !*counts_work { stop.flag() } else { &ALWAYS_TRUE },
    );
    let prefetch_lp = move |lp: LpId| cache::prefetch(table.wrapping_add(lp.index()));
    while left > 0
        && let Some(event) = pending.pop_below(&limit, prefetch_lp)
    {
        // The handler borrows the payload. Splitting the payload off keeps that borrow from forcing
        // the whole event onto the stack.
        let Event { key, to, tag, payload } = event;
        let (event, lp) = (Event { key, to, tag, payload: Payload::none() }, &mut lps[to.index()]);
        if tag.is_timer() && !effects.fire(timer_of(&event), Execution::IN_ORDER) {
            effects.timers.discard(model, counters, &payload);
            // `execute` works out the number of sends from the length of the pending set, which
            // this event has left without being executed.
            counters.created += 1;
            continue;
        }
        let ordinal = lp.executed;
        lp.executed = ordinal.wrapping_add(1);

        let mut heap_change = HeapChange::begin(model, &lp.state);
        let handled = lp.handle(
            &event,
            outbox,
            #[inline(always)]
            |state, ctx| model.handle(state, &payload, ctx),
        );
        let Screened { first, has_failed } =
            effects.screen(&event, handled, outbox, counters, &mut limit);
        if has_failed {
            break;
        }
        heap_change.end(model, &lp.state);
        if calls_hook {
            call_commit_hook(model, to, key.time(), &payload)?;
        }
        (commits, latest) = (commits + 1, key.time_bits);
        digest = digest.wrapping_add(event.digest(ordinal));
        let more_sends = lp.dispatch(
            model,
            to,
            first,
            outbox,
            #[inline(always)]
            |child| {
                heap_change.send(model, &child.payload);
                pending.push(child);
            },
        );
        // A large fan-out ends the batch early, so that the memory it takes is noticed in time.
        left -= 1 + (more_sends / SENDS_PER_WORK) as i64;
        heap_change.use_up(model, &payload);
        if !heap_change.is_none() {
            counters.declare(heap_change.net());
            *room -= heap_change.net();
            left = if *room < 0 { 0 } else { left };
        }
        // Relaxed is enough, because the flag publishes no other data.
        if is_unusual.load(Ordering::Relaxed) {
            std::hint::cold_path();
            if let Some(time) = lp_commits.get_mut(event.to.index()) {
                *time = event.key.time();
            }
            if *counts_work {
                let ops = work(model, event.to, event.key.time(), &payload);
                counters.work = counters.work.wrapping_add(ops);
                machine::charge(|| Work::Events { count: 1, ops });
            }
            left = if stop.is_stopped() { 0 } else { left };
        }
    }
    counters.committed += commits;
    counters.digest = counters.digest.wrapping_add(digest);
    worker.partition.latest_commit = worker.partition.latest_commit.max(f64::from_bits(latest));
    Ok(commits)
}

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Lets a worker that has been running ticks [`execute`] an interval of events in order. It
    /// must be the only active worker, and have no event left below its
    /// [`executed_bound`](Self::executed_bound).
    pub fn execute_in_order(&mut self, shared: &Shared) -> Result<(), Fault> {
        let committed = self.partition.counters.committed;
        self.close_tick();
        if self.history.len() > 0 {
            self.commit_all(shared, self.executed_bound());
        }
        self.purge_cancelled();
        self.shed_journals();
        self.partition.pending.take_in_order();
        if execute(self, shared)? > 0 {
            self.irreversible = self.executed_bound().max(reached(self));
        }
        self.early_commits += self.partition.counters.committed - committed;
        self.count_spent_bytes();
        Ok(())
    }
}
