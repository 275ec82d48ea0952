//! Reads the topology from Linux's sysfs.

use std::fs;
use std::path::Path;

use super::Cpu;

/// Above any real machine, and low enough that a mistyped range cannot exhaust memory.
const MOST_CPUS: usize = 1 << 16;

/// Parses a list in the kernel's form, such as `0,2-5`.
pub(crate) fn parse_cpu_list(text: &str) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last): (usize, usize) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
        if first > last || last - first >= MOST_CPUS - cpus.len() {
            return None;
        }
        cpus.extend(first..=last);
    }
    Some(cpus)
}

fn read_list(path: &Path) -> Option<Vec<usize>> {
    parse_cpu_list(&fs::read_to_string(path).ok()?)
}

fn read_least(path: &Path) -> Option<usize> {
    read_list(path)?.into_iter().min()
}

/// Every online CPU under `system`, which is normally `/sys/devices/system`.
pub(super) fn read(system: &Path) -> Option<Vec<Cpu>> {
    let nodes: Vec<(usize, Vec<usize>)> = read_list(&system.join("node/online"))
        .unwrap_or_default()
        .into_iter()
        .filter_map(|node| {
            Some((node, read_list(&system.join(format!("node/node{node}/cpulist")))?))
        })
        .collect();
    let describe = |id: usize| {
        let cpu = system.join(format!("cpu/cpu{id}"));
        let l3 = (0..8)
            .map(|index| cpu.join(format!("cache/index{index}")))
            .find(|cache| read_least(&cache.join("level")) == Some(3))
            .and_then(|cache| read_least(&cache.join("shared_cpu_list")))
            .or_else(|| read_least(&cpu.join("topology/core_siblings_list")));
        Cpu {
            id,
            package: read_least(&cpu.join("topology/physical_package_id")).unwrap_or(0),
            numa_node: nodes.iter().find(|(_, cpus)| cpus.contains(&id)).map_or(0, |node| node.0),
            l3: l3.unwrap_or(0),
            core: read_least(&cpu.join("topology/thread_siblings_list")).unwrap_or(id),
        }
    };
    Some(read_list(&system.join("cpu/online"))?.into_iter().map(describe).collect())
}
