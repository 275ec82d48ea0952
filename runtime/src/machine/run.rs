//! This module runs the workers of one advance on an emulated machine.
//!
//! All workers share one real thread, as [`coroutines`]. The [`emulator`] picks the worker that
//! runs next, and a *turn* lasts until that worker suspends itself or ends.
//!
//! Tests give the machine *jitter*, which means random delays that a seed replays exactly. With
//! jitter the turns are also limited, so that a run that hangs fails its test instead of running
//! for ever.

use std::sync::atomic::{AtomicU32, Ordering};

use super::caches::LineId;
use super::coroutines;
use super::emulator;
use crate::error::Error;
use crate::plan::Plan;

/// A run with jitter counts as hung after this many turns in a row in which no event is executed.
const MOST_IDLE_TURNS: u64 = 20_000_000;
/// A run with jitter counts as hung after this many turns in one advance.
const MOST_TURNS: u64 = 2_000_000_000;

/// The highest [`LineId`] that a run has used so far.
///
/// Each advance gets a new emulated machine with empty caches, but the mailboxes outlive the
/// machine and keep their ids. So each machine starts its ids where the previous machine stopped.
/// Only one machine at a time uses the value, and it publishes no other data, so accesses are
/// `Relaxed`.
#[derive(Default)]
pub(crate) struct UsedLines(AtomicU32);

/// Calls `work` with the index of each worker, on a new emulated machine, and returns when all
/// workers have ended. `work` must not unwind. The current thread stays emulated afterwards.
///
/// `give_up` is called if the run seems to hang, and must make the workers end.
pub(crate) fn run_emulated(
    plan: &Plan,
    UsedLines(used): &UsedLines,
    work: &dyn Fn(usize),
    give_up: &dyn Fn(Error),
) -> Result<(), Error> {
    // The ids wrap around. At worst, a reused id makes one access cheaper or costlier than it
    // should be.
    let first_line = LineId::MIN.saturating_add(used.load(Ordering::Relaxed) % (u32::MAX / 2));
    emulator::install(&plan.emulation.unwrap_or_default(), plan.threads, plan.jitter, first_line);
    let (mut turns, mut idle_turns) = (0, 0);
    let next = || {
        turns += 1;
        idle_turns =
            if plan.jitter.is_none() || emulator::has_executed() { 0 } else { idle_turns + 1 };
        if idle_turns == MOST_IDLE_TURNS || (turns == MOST_TURNS && plan.jitter.is_some()) {
            give_up(Error::Worker("the emulated run does not end".to_owned()));
        }
        emulator::next_core()
    };
    let ended = coroutines::run(plan.threads, plan.memory_plan.stack_bytes as usize, work, next);
    used.store(emulator::next_line().get() - 1, Ordering::Relaxed);
    ended.map_err(|error| Error::Worker(format!("cannot start the emulated workers: {error}")))
}
