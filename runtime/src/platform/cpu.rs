//! One hardware thread, and where it is in the machine.

/// One hardware thread. CPUs with equal values in a field share that part of the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Cpu {
    /// The OS's number for it.
    pub id: usize,
    /// Its socket.
    pub package: usize,
    /// Its NUMA node.
    pub numa_node: usize,
    /// Its L3 group, named by the least CPU in it. Without an L3 cache, the package is one group.
    pub l3: usize,
    /// Its physical core, named by the least CPU in it.
    pub core: usize,
    /// Its speed as the kernel rates it: 1024 for the fastest, and for all where they are alike.
    pub capacity: usize,
}

impl Cpu {
    pub(super) const FULL_CAPACITY: usize = 1024;
}
