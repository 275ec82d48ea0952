//! Runs the emulated machine's workers on one thread, each on a stack of its own.

use std::sync::atomic::{AtomicU32, Ordering};

use super::caches::LineId;
use super::coroutines;
use super::emulator;
use crate::error::Error;
use crate::plan::Plan;

/// With jitter the machine is a test rig. A run has hung if it takes so many turns with no event
/// executed, or so many in all.
const MOST_IDLE_TURNS: u64 = 20_000_000;
const MOST_TURNS: u64 = 2_000_000_000;

/// The ids of cache lines that a run has used. Each advance gets a new machine with empty caches, but the mailboxes
/// outlast it and keep their ids. So each machine starts its ids where the last one stopped.
#[derive(Default)]
pub(crate) struct UsedLines(AtomicU32);

/// Runs `work` for each worker, which must not unwind. It leaves the calling thread emulated. `give_up`
/// must make the workers end.
pub(crate) fn run_emulated(
    plan: &Plan,
    UsedLines(used): &UsedLines,
    work: &dyn Fn(usize),
    give_up: &dyn Fn(Error),
) -> Result<(), Error> {
    // An id that comes round again can only make one access cheaper or costlier than it should be.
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
