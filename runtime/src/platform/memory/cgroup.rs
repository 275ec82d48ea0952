//! Finds how much more memory the process's control groups (cgroups) allow it.
//!
//! The cgroups form a hierarchy of folders, and a limit on a group also covers every group below
//! it. So this file reads the process's group and all visible ancestors, and takes the least that
//! any of them has left. It understands versions 1 and 2 of the interface.

use std::path::{Component, Path, PathBuf};

use super::files::{least, number_after, read};

/// A limit from this value up means no limit, which version 1 writes as a number near 2^63.
const UNLIMITED: u64 = 1 << 62;

/// The names that one version of the cgroup interface uses.
struct Version {
    /// The files that each hold a limit.
    limits: &'static [&'static str],
    /// The file that holds the bytes in use.
    usage: &'static str,
    /// The labels in `memory.stat` of the memory that the kernel would free before it killed
    /// anything.
    reclaimable: &'static [&'static str],
    /// Where the hierarchy usually is, under `/sys/fs/cgroup`.
    folder: &'static str,
}

const V1: Version = Version {
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    reclaimable: &["total_inactive_file ", "total_active_file "],
    folder: "memory",
};

/// `memory.high` counts as a limit too. A process above it is not killed, but is slowed almost to a
/// standstill.
const V2: Version = Version {
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    reclaimable: &["inactive_file ", "active_file ", "slab_reclaimable "],
    folder: "",
};

/// Returns the bytes that the process's cgroups have left, or `None` if they set no limit.
pub(super) fn room() -> Option<u64> {
    room_in(&read("/proc/self/cgroup"), &read("/proc/self/mountinfo"), "/sys/fs/cgroup".as_ref())
}

/// Returns the least memory that is left in any of the process's groups or their ancestors.
///
/// `membership` is the text of `/proc/self/cgroup`, and `mounts` is the text of
/// `/proc/self/mountinfo`. The folder `usual` is searched as well as the listed mounts.
fn room_in(membership: &str, mounts: &str, usual: &Path) -> Option<u64> {
    least(membership.lines().map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_v2 = controllers.is_empty();
        let version = if is_v2 { &V2 } else { has_memory(controllers).then_some(&V1)? };
        let mut mounts: Vec<_> = mounts.lines().filter_map(|line| mount(line, is_v2)).collect();
        mounts.push((PathBuf::from("/"), usual.join(version.folder)));
        mounts.dedup();
        least(mounts.iter().map(|(shown, place)| {
            // A group outside the process's namespace is named through `..`, and cannot be seen.
            let below = Path::new(group).strip_prefix(shown).ok()?;
            let is_visible = below.components().all(|part| part != Component::ParentDir);
            let groups = is_visible.then(|| below.ancestors())?;
            least(groups.map(|group| version.left_in(&place.join(group))))
        }))
    }))
}

fn has_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// Parses one line of `mountinfo`. If the line mounts the memory controller in the wanted version,
/// this returns the group at the root of the mount, and the mount point.
fn mount(line: &str, is_v2: bool) -> Option<(PathBuf, PathBuf)> {
    let (place, source) = line.split_once(" - ")?;
    let (mut place, mut source) = (place.split(' ').skip(3), source.split(' '));
    let is_wanted = match source.next()? {
        "cgroup2" => is_v2,
        "cgroup" => !is_v2 && has_memory(source.nth(1)?),
        _ => false,
    };
    let mut path = || Some(place.next()?.replace("\\040", " ").replace("\\134", "\\").into());
    if is_wanted { path().zip(path()) } else { None }
}

impl Version {
    /// Returns the limit of the folder `group` minus what its members use, or `None` if it has no
    /// limit. Reclaimable memory does not count as used.
    fn left_in(&self, group: &Path) -> Option<u64> {
        let number = |file: &str| number_after(&read(group.join(file)), "");
        let own = least(self.limits.iter().map(|file| number(file)))?;
        let statistics = read(group.join("memory.stat"));
        // Version 1 also reports the limit of the ancestors, even if a container hides them.
        let limit = own.min(number_after(&statistics, "hierarchical_memory_limit ").unwrap_or(own));
        let cache = self.reclaimable.iter().filter_map(|key| number_after(&statistics, key)).sum();
        let used = number(self.usage).unwrap_or(0).saturating_sub(cache);
        (limit < UNLIMITED).then(|| limit.saturating_sub(used))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (file, text) in files {
            let path = folder.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        }
        folder
    }

    #[test]
    fn a_neighbour_leaves_less_in_a_shared_ancestor() {
        let root = tree(&[
            ("jobs/memory.max", "1000"),
            ("jobs/memory.current", "950"),
            ("jobs/memory.stat", "anon 800\nfile 150\ninactive_file 60\nactive_file 40\nshmem 50"),
            ("jobs/ours/memory.max", "700"),
            ("jobs/ours/memory.current", "10"),
        ]);
        assert_eq!(room_in("0::/jobs/ours", "", root.path()), Some(150));
        assert_eq!(room_in("0::/", "", root.path()), None);
        assert_eq!(room_in("0::/jobs/../jobs", "", root.path()), None);
    }

    #[test]
    fn memory_high_counts_even_when_it_is_exceeded() {
        let root = tree(&[
            ("a/memory.max", "max"),
            ("a/memory.high", "500"),
            ("a/memory.current", "100"),
            ("b/memory.high", "500"),
            ("b/memory.current", "600"),
        ]);
        assert_eq!(room_in("0::/a", "", root.path()), Some(400));
        assert_eq!(room_in("0::/b", "", root.path()), Some(0));
    }

    #[test]
    fn version_1_with_a_hidden_ancestor() {
        let root = tree(&[
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/job/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/job/memory.usage_in_bytes", "120"),
            ("memory/job/memory.stat", "hierarchical_memory_limit 300\ntotal_inactive_file 20"),
        ]);
        assert_eq!(room_in("4:memory:/job\n3:cpu:/a\n0::/", "", root.path()), Some(200));
        assert_eq!(room_in("4:memory:/", "", root.path()), None);
    }

    #[test]
    fn a_hierarchy_is_found_wherever_it_is_mounted() {
        let root = tree(&[("odd place/step/memory.limit_in_bytes", "300")]);
        let mounts = format!(
            "36 32 0:33 /box/7 {}/odd\\040place rw shared:4 - cgroup cgroup rw,cpu,memory",
            root.path().display()
        );
        assert_eq!(room_in("4:cpu,memory:/box/7/step", &mounts, root.path()), Some(300));
    }
}
