//! Finds how much memory the process may take, and keeps a run within it. This works only on Linux;
//! on other systems no limit is known.
//!
//! The *room* is the memory that the process can still take. It has two measures: *resident* memory
//! is the pages in use, and *mapped* memory is address space, whether used or not.
//!
//! A run's memory limit counts only objects such as LPs and events, and by default is a share of
//! the room. Two guards keep uncounted memory from using up the rest. The [`Gauge`] follows the
//! size of the whole process, and the engines ask [`growth`] before they enlarge a buffer.
//!
//! Start with [`MemoryPlan`] in this file, which divides the room before a run.
//!
//! - `usage.rs` measures the process and the room, with the help of `cgroup.rs` and `files.rs`.
//! - `gauge.rs` and `growth.rs` are the two guards.
//! - `arenas.rs` keeps the allocator from using up a limited address space.

mod arenas;
mod cgroup;
mod files;
mod gauge;
pub(crate) mod growth;
mod usage;

use crate::error::Error;
use crate::settings::ByteSize;
pub(crate) use gauge::{Gauge, Pressure};
pub(crate) use growth::AllocationGuard;
use usage::{FreeMemory, Usage};
pub(crate) use usage::{peak_resident, resident};

/// The default memory limit, as a share of the room. The rest of the room covers the allocator's
/// overhead, the pending set's half-filled chunks and other programs.
const DEFAULT_SHARE: f64 = 0.6;
/// A run fails rather than take more than this share of the room.
const BEARABLE_SHARE: f64 = 0.9;
/// The default memory limit if the room is not known.
const ASSUMED_WHEN_UNKNOWN: ByteSize = ByteSize::mib(8192);
/// A worker's stack, apart from the space for states. It is as large as a main thread's stack,
/// because models are first tried on a main thread.
const STACK_BYTES: u64 = 8 << 20;
/// The least that [`STACK_BYTES`] shrinks to for a worker that is a coroutine.
const LEAST_STACK_BYTES: u64 = 256 << 10;
/// A stack has space for this many states, because an unoptimised build copies a state through up
/// to this many frames.
const STATES_ON_STACK: u64 = 32;
/// Any thread has enough stack to move a state of this size.
const SMALL_STATE_BYTES: usize = 4096;
/// About what a worker with no LPs allocates.
const WORKER_BYTES: u64 = 512 << 10;

/// How the room is divided between the workers' fixed needs, such as stacks, and the model.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MemoryPlan {
    /// The room when the plan was made.
    before: FreeMemory,
    workers: u64,
    /// The real threads that run the workers. An emulated machine has only one.
    threads: u64,
    /// The size of each worker's stack.
    pub stack_bytes: u64,
    /// Whether moving a state may take more stack than the calling thread has.
    pub has_large_states: bool,
}

impl MemoryPlan {
    /// Plans for `threads` workers, and for states whose inline size is `state_bytes`.
    pub fn new(threads: usize, state_bytes: usize) -> Self {
        let stack_bytes = STACK_BYTES + STATES_ON_STACK * state_bytes as u64;
        Self {
            before: FreeMemory::estimate(),
            workers: threads as u64,
            threads: threads as u64,
            stack_bytes,
            has_large_states: state_bytes > SMALL_STATE_BYTES,
        }
    }

    /// Adapts the plan to one of several `processes` that start together on one machine. Each gets
    /// an equal share of the resident room.
    pub fn shared_among(mut self, processes: usize) -> Self {
        self.before.resident = self.before.resident.map(|room| room / processes as u64);
        self
    }

    /// Adapts the plan to workers that are coroutines on one thread. Under a limit on the address
    /// space their stacks shrink to fit a quarter of it, so that a thousand workers are possible.
    pub fn on_one_thread(self) -> Self {
        let fitting = self.before.mapped.map_or(STACK_BYTES, |room| room / 4 / self.workers);
        let stack_bytes =
            self.stack_bytes - STACK_BYTES + fitting.clamp(LEAST_STACK_BYTES, STACK_BYTES);
        Self { threads: 1, stack_bytes, ..self }
    }

    /// Returns the memory that the workers take before they have any LPs.
    fn overhead(&self) -> Usage {
        let resident = self.workers * WORKER_BYTES;
        let arenas = arenas::affordable(self.before, self.threads) * arenas::BYTES;
        Usage { resident, mapped: resident + self.workers * self.stack_bytes + arenas }
    }

    /// Prepares the process for the workers' threads by limiting the allocator's arenas. It fails
    /// if the stacks would take over half of the free address space.
    pub fn admit_threads(&self) -> Result<(), Error> {
        let (threads, needed) = (self.workers, ByteSize::new(self.workers * self.stack_bytes));
        let for_stacks = self.before.mapped.map(|room| ByteSize::new(room / 2));
        if let Some(room) = for_stacks.filter(|&room| needed > room) {
            return Err(Error::Worker(format!(
                "{threads} threads need {needed} of stacks, and the process's memory limit leaves {room} for them"
            )));
        }
        arenas::limit_count(self.before, self.threads);
        Ok(())
    }

    /// Returns a `share` of the room that is left after the overhead, if the room is known.
    fn share(&self, share: f64) -> Option<ByteSize> {
        let room = self.before.less(self.overhead()).bytes()?;
        Some(ByteSize::new((room as f64 * share) as u64))
    }

    /// Returns the memory limit of a run whose user has set none.
    pub fn default_limit(&self) -> ByteSize {
        self.share(DEFAULT_SHARE).unwrap_or(ASSUMED_WHEN_UNKNOWN)
    }

    /// Returns the most memory that the run can have. A higher memory limit is lowered to this.
    pub fn bearable(&self) -> ByteSize {
        self.share(BEARABLE_SHARE).unwrap_or(ByteSize::new(u64::MAX))
    }
}
