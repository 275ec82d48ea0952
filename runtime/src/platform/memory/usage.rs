//! Measures how much memory the process has, and how much more it can take.
//!
//! Both come as resident and as mapped bytes, because different limits apply to each. The machine
//! and the cgroups limit resident memory. Resource limits and strict overcommit limit mapped
//! memory.

use super::cgroup;
use super::files::{kibibytes, least, read};
use crate::base::ShortCache;

/// The room: how many more bytes the process can take. `None` means that no limit is known.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FreeMemory {
    /// The room for pages in use, which is the least that the machine or any cgroup has left.
    pub(super) resident: Option<u64>,
    /// The room for mapped pages, whether used or not. An allocation beyond it fails.
    pub(super) mapped: Option<u64>,
}

impl FreeMemory {
    pub fn measure() -> Self {
        Self { resident: Self::resident(), mapped: Self::mapped() }
    }

    /// Like [`measure`](Self::measure), but may reuse the resident room from a moment ago. That is
    /// quicker, and good enough for a plan.
    pub(super) fn estimate() -> Self {
        static RESIDENT: ShortCache<(), Option<u64>> = ShortCache::new();
        Self { resident: RESIDENT.get((), Self::resident), mapped: Self::mapped() }
    }

    fn resident() -> Option<u64> {
        least([kibibytes(&read(MEMINFO), "MemAvailable:"), cgroup::room()])
    }

    /// Returns the least room under the process's resource limits and, if overcommit is strict,
    /// under the machine's commit limit.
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
            is_strict.then(|| read(MEMINFO)).and_then(uncommitted),
        ])
    }

    /// Returns the smaller of the two measures.
    pub(super) fn bytes(self) -> Option<u64> {
        least([self.resident, self.mapped])
    }

    /// Returns the room that remains once `taken` has been allocated.
    pub(super) fn less(self, taken: Usage) -> Self {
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

/// An amount of memory in bytes, in the same two measures as [`FreeMemory`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    pub(super) resident: u64,
    pub(super) mapped: u64,
}

impl Usage {
    /// Returns the size of the process. A figure that is not known is 0.
    pub(super) fn measure() -> Self {
        let status = read(STATUS);
        let [resident, mapped] =
            ["VmRSS:", "VmSize:"].map(|key| kibibytes(&status, key).unwrap_or(0));
        Self { resident, mapped }
    }

    /// Returns by how much this usage exceeds `other`, or 0 where it does not.
    pub(super) fn above(self, other: Self) -> Self {
        Self {
            resident: self.resident.saturating_sub(other.resident),
            mapped: self.mapped.saturating_sub(other.mapped),
        }
    }
}

/// The bytes that the process has in memory, or 0 if that is not known.
pub(crate) fn resident() -> u64 {
    Usage::measure().resident
}

/// The most bytes that the process has ever had in memory, if that is known.
pub(crate) fn peak_resident() -> Option<u64> {
    kibibytes(&read(STATUS), "VmHWM:")
}

const MEMINFO: &str = "/proc/meminfo";

const STATUS: &str = "/proc/self/status";
