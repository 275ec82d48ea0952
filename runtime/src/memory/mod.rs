//! How much memory the process has, and may have. Linux only; elsewhere nothing is known.
//!
//! The memory limit counts objects, and takes a share of the [`FreeMemory`]. Two things see to it that what
//! is not counted cannot use up the rest: the [`Gauge`] follows the whole process, and the engines ask
//! [`growth`] before they enlarge a buffer.

mod arenas;
mod cgroup;
mod gauge;
pub(crate) mod growth;

use std::fs;
use std::path::Path;

use crate::error::Error;
use crate::recent::ShortCache;
use crate::settings::ByteSize;
pub(crate) use gauge::{Gauge, Pressure};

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
/// About what a worker with no LPs allocates.
const WORKER_BYTES: u64 = 512 << 10;

/// How much more the process can take. `None` is no known limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FreeMemory {
    /// In pages that it uses: what the machine and its cgroups have left.
    resident: Option<u64>,
    /// In pages that it maps, used or not. Beyond this an allocation fails.
    mapped: Option<u64>,
}

impl FreeMemory {
    pub fn measure() -> Self {
        Self { resident: Self::resident(), mapped: Self::mapped() }
    }

    /// The same for a plan, which can do with what the machine and the cgroups had left a moment ago.
    fn estimate() -> Self {
        static RESIDENT: ShortCache<(), Option<u64>> = ShortCache::new();
        Self { resident: RESIDENT.get((), Self::resident), mapped: Self::mapped() }
    }

    fn resident() -> Option<u64> {
        least([kibibytes(&read(MACHINE), "MemAvailable:"), cgroup::room()])
    }

    fn mapped() -> Option<u64> {
        static IS_STRICT: ShortCache<(), bool> = ShortCache::new();
        let [address_space, data] = process_limits();
        let under_limit =
            |limit: Option<u64>, used| Some(limit?.saturating_sub(kibibytes(&read(STATUS), used)?));
        let uncommitted = |machine: String| {
            Some(
                kibibytes(&machine, "CommitLimit:")?
                    .saturating_sub(kibibytes(&machine, "Committed_AS:")?),
            )
        };
        let is_strict = IS_STRICT.get((), || read("/proc/sys/vm/overcommit_memory").trim() == "2");
        least([
            under_limit(address_space, "VmSize:"),
            under_limit(data, "VmData:"),
            is_strict.then(|| read(MACHINE)).and_then(uncommitted),
        ])
    }

    fn bytes(self) -> Option<u64> {
        least([self.resident, self.mapped])
    }

    fn less(self, taken: Usage) -> Self {
        Self {
            resident: self.resident.map(|room| room.saturating_sub(taken.resident)),
            mapped: self.mapped.map(|room| room.saturating_sub(taken.mapped)),
        }
    }
}

/// The process's limits on its address space and on its data, in bytes.
#[cfg(target_os = "linux")]
fn process_limits() -> [Option<u64>; 2] {
    use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
    [Resource::RLIMIT_AS, Resource::RLIMIT_DATA].map(|resource| {
        let (limit, _) = getrlimit(resource).ok()?;
        (limit != RLIM_INFINITY).then_some(limit as _)
    })
}

#[cfg(not(target_os = "linux"))]
fn process_limits() -> [Option<u64>; 2] {
    [None; 2]
}

/// What the process has, in the two senses of [`FreeMemory`].
#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    resident: u64,
    mapped: u64,
}

impl Usage {
    fn measure() -> Self {
        let status = read(STATUS);
        let [resident, mapped] =
            ["VmRSS:", "VmSize:"].map(|key| kibibytes(&status, key).unwrap_or(0));
        Self { resident, mapped }
    }

    fn above(self, other: Self) -> Self {
        Self {
            resident: self.resident.saturating_sub(other.resident),
            mapped: self.mapped.saturating_sub(other.mapped),
        }
    }
}

/// How a run's workers and its model divide the room.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MemoryPlan {
    before: FreeMemory,
    workers: u64,
    threads: u64,
    pub stack_bytes: u64,
}

impl MemoryPlan {
    pub fn new(threads: usize, state_bytes: usize) -> Self {
        let stack_bytes = STACK_BYTES + STATES_ON_STACK * state_bytes as u64;
        Self {
            before: FreeMemory::estimate(),
            workers: threads as u64,
            threads: threads as u64,
            stack_bytes,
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
        arenas::confine(self.before, self.threads);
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

/// The bytes that the process has in memory, or 0 if that is not known.
pub(crate) fn resident() -> u64 {
    Usage::measure().resident
}

pub(crate) fn peak_resident() -> Option<u64> {
    kibibytes(&read(STATUS), "VmHWM:")
}

const MACHINE: &str = "/proc/meminfo";
const STATUS: &str = "/proc/self/status";

/// A file that cannot be read sets no limit. One may hold a name that is not UTF-8.
fn read(file: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}

/// The number that follows `label` at the start of a line. Words such as `max` give `None`.
fn number_after(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

fn kibibytes(text: &str, label: &str) -> Option<u64> {
    number_after(text, label).map(|kib| kib * 1024)
}

fn least(limits: impl IntoIterator<Item = Option<u64>>) -> Option<u64> {
    limits.into_iter().flatten().min()
}
