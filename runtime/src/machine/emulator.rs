//! The emulated machine's clocks. Each worker has one, and the worker with the least goes next.
//!
//! A worker runs on until it touches shared memory or waits, so accesses happen in the order of their
//! virtual times, and nothing depends on the host. One that waits sleeps until a line that it holds is
//! written, which spares the host the spinning.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use rand::RngExt;

use super::caches::{Access, Caches, LineId, Picos};
use super::coroutines::suspend;
use crate::base::MAX_THREADS;
use crate::model::Stream;
use crate::settings::Emulation;

/// Copying a state, at 10 GB/s.
const COPY_PER_BYTE: Picos = 100;
/// One look at what is awaited.
const POLL: Picos = 20_000;
/// A wait may end with no line written. So a worker looks this often before it sleeps, and then wakes
/// after naps that grow up to the longest.
const POLLS_AWAKE: u32 = 2;
const LONGEST_NAP: Picos = 200_000_000;
/// For tests, at each access: the most jitter, the odds of a stall, and the longest.
const JITTER: Picos = 150_000;
const STALL_ODDS: u32 = 400;
const LONGEST_STALL: Picos = 100_000_000;

/// What a worker has done in its own memory.
pub(crate) enum Work {
    /// Events executed or replayed, and the work that they declare.
    Events {
        count: u64,
        ops: u64,
    },
    Undone {
        count: u64,
    },
    Copied {
        bytes: u64,
    },
}

#[derive(Clone, Default)]
struct Core {
    clock: Picos,
    /// Its one entry in the queue that counts. It is later than its clock if it is asleep.
    due: Option<Picos>,
    /// Whether a line has been taken from it since it last waited.
    has_lost_line: bool,
    /// Its waits since then, or since it last did anything.
    waits: u32,
}

pub(super) struct Emulator {
    event: Picos,
    op: f64,
    caches: Caches,
    cores: Vec<Core>,
    queue: BinaryHeap<Reverse<(Picos, u16)>>,
    running: u16,
    epoch: Instant,
    jitter: Option<Stream>,
    has_executed: bool,
}

thread_local! {
    static IS_EMULATED: Cell<bool> = const { Cell::new(false) };
    static EMULATOR: RefCell<Option<Emulator>> = const { RefCell::new(None) };
}

#[inline(always)]
pub(crate) fn is_emulated() -> bool {
    let is_emulated = IS_EMULATED.get();
    if is_emulated {
        std::hint::cold_path();
    }
    is_emulated
}

fn with<T>(act: impl FnOnce(&mut Emulator) -> T) -> T {
    EMULATOR.with_borrow_mut(|emulator| act(emulator.as_mut().expect("the machine is emulated")))
}

/// Makes the calling thread an emulated machine, for the rest of its life.
pub(super) fn install(
    costs: &Emulation,
    cores: usize,
    jitter_seed: Option<u64>,
    first_line: LineId,
) {
    let picos = |nanos: f64| (nanos * 1e3).round() as Picos;
    let groups = costs.groups().map_or((MAX_THREADS, 0), |(size, far)| (size, picos(far)));
    EMULATOR.set(Some(Emulator {
        event: picos(costs.event_nanos()),
        op: costs.op_nanos() * 1e3,
        caches: Caches::new(cores, picos(costs.transfer_nanos()), groups, first_line),
        cores: vec![Core { due: Some(0), ..Core::default() }; cores],
        queue: (0..cores as u16).map(|core| Reverse((0, core))).collect(),
        running: 0,
        epoch: Instant::now(),
        jitter: jitter_seed.map(|seed| Stream::new(seed, 0)),
        has_executed: false,
    }));
    IS_EMULATED.set(true);
}

/// The core that runs next, unless all have ended.
pub(super) fn next_core() -> Option<usize> {
    with(|emulator| {
        loop {
            let Reverse((due, id)) = emulator.queue.pop()?;
            let core = &mut emulator.cores[usize::from(id)];
            if core.due.take_if(|its_own| *its_own == due).is_some() {
                (core.clock, emulator.running) = (due, id);
                return Some(id.into());
            }
        }
    })
}

/// Whether any event has run since the last call.
pub(super) fn has_executed() -> bool {
    with(|emulator| std::mem::take(&mut emulator.has_executed))
}

impl Emulator {
    fn core(&mut self) -> &mut Core {
        &mut self.cores[usize::from(self.running)]
    }

    /// Queues the running core for `delay` later, unless it would be next anyway. Says whether it has.
    fn gives_way(&mut self, delay: Picos) -> bool {
        let due = self.core().clock.saturating_add(delay);
        // Switching stacks while one of them unwinds would mix up the thread's count of panics.
        let gives_way =
            self.queue.peek().is_some_and(|next| next.0.0 < due) && !std::thread::panicking();
        if gives_way {
            self.core().due = Some(due);
            self.queue.push(Reverse((due, self.running)));
        } else {
            self.core().clock = due;
        }
        gives_way
    }

    fn jitter(&mut self) -> Picos {
        self.jitter.as_mut().map_or(0, |rng| {
            let most = if rng.random_ratio(1, STALL_ODDS) { LONGEST_STALL } else { JITTER };
            rng.random_range(0..most)
        })
    }
}

#[cold]
pub(super) fn now() -> Instant {
    with(|emulator| emulator.epoch + Duration::from_nanos(emulator.core().clock / 1000))
}

#[cold]
pub(super) fn charge(work: Work) -> u64 {
    with(|emulator| {
        emulator.has_executed |= matches!(work, Work::Events { count: 1.., .. });
        let picos = match work {
            Work::Events { count, ops } => {
                (count * emulator.event).saturating_add((ops as f64 * emulator.op) as Picos)
            }
            Work::Undone { count } => count * emulator.event / 2,
            Work::Copied { bytes } => bytes * COPY_PER_BYTE,
        };
        let core = emulator.core();
        core.clock = core.clock.saturating_add(picos);
        core.waits = if picos > 0 { 0 } else { core.waits };
        picos / 1000
    })
}

/// The id of a line that had this `id` when it was last used. It gets a new one at its first use on this machine.
pub(super) fn line(id: Option<LineId>) -> LineId {
    with(|Emulator { caches, .. }| {
        id.filter(|&id| caches.knows(id)).unwrap_or_else(|| caches.new_line())
    })
}

/// An id above all that this machine has given out.
pub(super) fn next_line() -> LineId {
    with(|emulator| emulator.caches.next_line())
}

pub(super) fn free_line(id: LineId) {
    with(|Emulator { caches, .. }| caches.knows(id).then(|| caches.free_line(id)));
}

/// The access itself comes right after this returns, with no other core's in between.
pub(super) fn touch(id: LineId, access: Access, lines: usize) {
    if with(|emulator| {
        let jitter = emulator.jitter();
        emulator.gives_way(jitter)
    }) {
        suspend();
    }
    with(|Emulator { caches, cores, queue, running, .. }| {
        let now = cores[usize::from(*running)].clock;
        let lose_line = |other: u16| {
            let core = &mut cores[usize::from(other)];
            core.has_lost_line = true;
            let woken = now.max(core.clock);
            if core.waits > POLLS_AWAKE && core.due.is_some_and(|due| due > woken) {
                core.due = Some(woken);
                queue.push(Reverse((woken, other)));
            }
        };
        let done = caches.touch(*running, now, (id, lines), access, lose_line);
        cores[usize::from(*running)].clock = done;
    });
}

#[cold]
pub(super) fn wait() {
    let gives_way = with(|emulator| {
        let core = emulator.core();
        core.waits =
            if std::mem::take(&mut core.has_lost_line) { 0 } else { core.waits.saturating_add(1) };
        let nap = POLL << (2 * core.waits.saturating_sub(POLLS_AWAKE).min(16));
        emulator.gives_way(nap.min(LONGEST_NAP))
    });
    if gives_way {
        suspend();
    }
}
