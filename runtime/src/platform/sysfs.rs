//! Reads the topology from Linux's sysfs, which needs no library.
//!
//! The functions take the root folder as an argument, so that tests can describe any machine.

use std::fs;
use std::path::Path;

use super::cpu::Cpu;
use crate::settings::parse_cpu_list;

/// The root folder of the real machine's description.
pub(super) const SYSTEM: &str = "/sys/devices/system";
/// Reads a file that holds a list of numbers, such as `0,2-5`.
fn read_list(path: &Path) -> Option<Vec<usize>> {
    // Some kernels end a list with a NUL byte.
    parse_cpu_list(fs::read_to_string(path).ok()?.split('\0').next()?)
}

/// Reads the least number of a list. It also serves for a file that holds a single number.
fn read_least(path: &Path) -> Option<usize> {
    read_list(path)?.into_iter().min()
}

/// Reads the [capacity](Cpu::capacity) of `cpu`. A CPU that the kernel does not rate counts as one
/// of the fastest.
pub(super) fn capacity(system: &Path, cpu: usize) -> usize {
    read_least(&system.join(format!("cpu/cpu{cpu}/cpu_capacity"))).unwrap_or(Cpu::FULL_CAPACITY)
}

/// Describes every online CPU in the folder `system`, which is normally [`SYSTEM`].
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
            capacity: capacity(system, id),
        }
    };
    Some(read_list(&system.join("cpu/online"))?.into_iter().map(describe).collect())
}
