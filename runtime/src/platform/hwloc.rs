//! Reads the topology from the hwloc library, if the `hwloc` feature is on.
//!
//! This file ignores the affinity mask. `Topology::detect` applies the mask afterwards.

use hwloc2::{ObjectType, TopologyObject};

use super::cpu::Cpu;
use super::sysfs;

/// Describes every CPU of the machine, or returns `None` if hwloc fails.
pub(super) fn read() -> Option<Vec<Cpu>> {
    let machine = hwloc2::Topology::new()?;
    let threads = machine.objects_with_type(&ObjectType::PU).ok()?;
    Some(threads.into_iter().map(describe).collect())
}

/// Describes one hardware thread, which hwloc calls a processing unit (PU).
fn describe(thread: &TopologyObject) -> Cpu {
    let ancestor = |kind: ObjectType| {
        // The `==` of `hwloc2` asks hwloc to order the two types, and panics if they have no order.
        // So compare the discriminants.
        let is_kind = |object: &&TopologyObject| {
            std::mem::discriminant(&object.object_type()) == std::mem::discriminant(&kind)
        };
        std::iter::successors(thread.parent(), |object| object.parent()).find(is_kind)
    };
    let least_cpu = |object: &TopologyObject| usize::try_from(object.cpuset()?.first()).ok();
    let id = thread.os_index() as usize;
    let package = ancestor(ObjectType::Package);
    Cpu {
        id,
        package: package.map_or(0, |package| package.logical_index() as usize),
        // NUMA nodes are not in hwloc's main tree, and `objects_with_type` panics on them. The
        // thread's nodeset names its node.
        numa_node: thread.nodeset().and_then(|set| usize::try_from(set.first()).ok()).unwrap_or(0),
        l3: ancestor(ObjectType::L3Cache).or(package).and_then(least_cpu).unwrap_or(0),
        core: ancestor(ObjectType::Core).and_then(least_cpu).unwrap_or(id),
        capacity: sysfs::capacity(sysfs::SYSTEM.as_ref(), id),
    }
}
