//! Describes one hardware thread, and where it is in the machine. Both sources of the topology,
//! sysfs and hwloc, produce this type.

/// One hardware thread. CPUs with equal values in a field share that part of the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Cpu {
    /// The operating system's number for this CPU.
    pub id: usize,
    /// The CPU's socket.
    pub package: usize,
    /// The CPU's NUMA node.
    pub numa_node: usize,
    /// The lowest id among the CPUs that share this CPU's L3 cache. Without an L3 cache, the whole
    /// package counts as one group.
    pub l3: usize,
    /// The lowest id among the CPUs of this CPU's physical core.
    pub core: usize,
    /// The CPU's speed as the kernel rates it. The fastest CPUs have 1024, and so do all CPUs of a
    /// machine whose cores are alike.
    pub capacity: usize,
}

impl Cpu {
    pub(super) const FULL_CAPACITY: usize = 1024;
}
