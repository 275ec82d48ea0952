//! How much memory the process has, and may have. Linux only; elsewhere nothing is known.
//!
//! The memory limit counts objects, and takes a share of the [`FreeMemory`]. Two things see to it that what
//! is not counted cannot use up the rest: the [`Gauge`] follows the whole process, and the engines ask
//! [`growth`] before they enlarge a buffer.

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

/// The share of the room that a run takes by default. The rest covers the allocator, the pending set's
/// half-filled chunks and other programs.
const DEFAULT_SHARE: f64 = 0.6;
/// A run fails rather than take more than this share.
const BEARABLE_SHARE: f64 = 0.9;
const ASSUMED_WHEN_UNKNOWN: ByteSize = ByteSize::mib(8192);
/// As much as a main thread has, since models are first tried on one.
const STACK_BYTES: u64 = 8 << 20;
const LEAST_STACK_BYTES: u64 = 256 << 10;
/// An unoptimised build copies a state through this many stack frames, at most.
const STATES_ON_STACK: u64 = 32;
/// Any thread has enough stack to move a state of this size.
const SMALL_STATE_BYTES: usize = 4096;
/// About what a worker with no LPs allocates.
const WORKER_BYTES: u64 = 512 << 10;

/// How a run's workers and its model divide the room.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MemoryPlan {
    before: FreeMemory,
    workers: u64,
    threads: u64,
    pub stack_bytes: u64,
    /// Whether moving a state may take more stack than the calling thread has.
    pub has_large_states: bool,
}

impl MemoryPlan {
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

    /// The same for one of so many processes that start on one machine together.
    pub fn shared_among(mut self, processes: usize) -> Self {
        self.before.resident = self.before.resident.map(|room| room / processes as u64);
        self
    }

    /// The same for workers that are coroutines. So that a thousand can be had under a limit on the
    /// address space, their stacks shrink to fit a quarter of it.
    pub fn on_one_thread(self) -> Self {
        let fitting = self.before.mapped.map_or(STACK_BYTES, |room| room / 4 / self.workers);
        let stack_bytes =
            self.stack_bytes - STACK_BYTES + fitting.clamp(LEAST_STACK_BYTES, STACK_BYTES);
        Self { threads: 1, stack_bytes, ..self }
    }

    /// What the workers take before they have any LPs.
    fn overhead(&self) -> Usage {
        let resident = self.workers * WORKER_BYTES;
        let arenas = arenas::affordable(self.before, self.threads) * arenas::BYTES;
        Usage { resident, mapped: resident + self.workers * self.stack_bytes + arenas }
    }

    /// Readies the process for the workers' threads, unless their stacks would leave too little.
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

    fn share(&self, share: f64) -> Option<ByteSize> {
        let room = self.before.less(self.overhead()).bytes()?;
        Some(ByteSize::new((room as f64 * share) as u64))
    }

    pub fn default_limit(&self) -> ByteSize {
        self.share(DEFAULT_SHARE).unwrap_or(ASSUMED_WHEN_UNKNOWN)
    }

    /// No memory limit counts for more.
    pub fn bearable(&self) -> ByteSize {
        self.share(BEARABLE_SHARE).unwrap_or(ByteSize::new(u64::MAX))
    }
}
