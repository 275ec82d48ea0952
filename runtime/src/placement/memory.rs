//! How much memory the process has, and may have. Linux only; elsewhere nothing is known.

use std::fs;
use std::path::Path;

use crate::settings::ByteSize;

/// The share of what is available that a run takes by default. The rest covers the allocator, the
/// pending set's half-filled chunks and other programs.
const DEFAULT_SHARE: f64 = 0.6;
const ASSUMED_WHEN_UNKNOWN: ByteSize = ByteSize::mib(8192);

pub(crate) fn default_limit() -> ByteSize {
    available()
        .map_or(ASSUMED_WHEN_UNKNOWN, |bytes| ByteSize::new((bytes as f64 * DEFAULT_SHARE) as u64))
}

/// How much more the process can take: the least that the machine, its cgroups and its limits allow.
pub(crate) fn available() -> Option<u64> {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let cgroup = cgroup_limit(&cgroups, "/sys/fs/cgroup".as_ref());
    let machine = number_after("/proc/meminfo".as_ref(), "MemAvailable:").map(|kib| kib * 1024);
    [machine, headroom(cgroup, "VmRSS:"), address_space()].into_iter().flatten().min()
}

/// How much more the process's own limits let it map, used or not.
pub(crate) fn address_space() -> Option<u64> {
    let left = |(limit, used)| headroom(number_after("/proc/self/limits".as_ref(), limit), used);
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .into_iter()
        .filter_map(left)
        .min()
}

fn headroom(limit: Option<u64>, used: &str) -> Option<u64> {
    Some(limit?.saturating_sub(status(used)?))
}

pub(crate) fn resident() -> Option<u64> {
    status("VmRSS:")
}

pub(crate) fn peak_resident() -> Option<u64> {
    status("VmHWM:")
}

fn status(label: &str) -> Option<u64> {
    number_after("/proc/self/status".as_ref(), label).map(|kib| kib * 1024)
}

/// The number that follows `label` at the start of a line. Words such as `max` give `None`.
fn number_after(file: &Path, label: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The tightest limit on the process's cgroup or any ancestor, in version 1 or 2.
pub(super) fn cgroup_limit(membership: &str, root: &Path) -> Option<u64> {
    let limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| number_after(&root.join(group).join(file), "")).min()
    };
    membership.lines().filter_map(limit).min()
}
