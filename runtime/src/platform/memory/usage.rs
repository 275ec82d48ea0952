//! How much memory the process has, and how much more it can take.

use super::cgroup;
use super::files::{kibibytes, least, read};
use crate::base::ShortCache;

/// How much more the process can take. `None` is no known limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FreeMemory {
    /// In pages that it uses: what the machine and its cgroups have left.
    pub(super) resident: Option<u64>,
    /// In pages that it maps, used or not. Beyond this an allocation fails.
    pub(super) mapped: Option<u64>,
}

impl FreeMemory {
    pub fn measure() -> Self {
        Self { resident: Self::resident(), mapped: Self::mapped() }
    }

    /// The same for a plan, which can do with what the machine and the cgroups had left a moment ago.
    pub(super) fn estimate() -> Self {
        static RESIDENT: ShortCache<(), Option<u64>> = ShortCache::new();
        Self { resident: RESIDENT.get((), Self::resident), mapped: Self::mapped() }
    }

    fn resident() -> Option<u64> {
        least([kibibytes(&read(MEMINFO), "MemAvailable:"), cgroup::room()])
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
            is_strict.then(|| read(MEMINFO)).and_then(uncommitted),
        ])
    }

    pub(super) fn bytes(self) -> Option<u64> {
        least([self.resident, self.mapped])
    }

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

/// What the process has, in the two senses of [`FreeMemory`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    pub(super) resident: u64,
    pub(super) mapped: u64,
}

impl Usage {
    pub(super) fn measure() -> Self {
        let status = read(STATUS);
        let [resident, mapped] =
            ["VmRSS:", "VmSize:"].map(|key| kibibytes(&status, key).unwrap_or(0));
        Self { resident, mapped }
    }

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

pub(crate) fn peak_resident() -> Option<u64> {
    kibibytes(&read(STATUS), "VmHWM:")
}

const MEMINFO: &str = "/proc/meminfo";

const STATUS: &str = "/proc/self/status";
