//! Reads the topology from hwloc. It ignores the affinity mask, which the caller applies.

use hwloc2::{ObjectType, TopologyObject};

use super::cpu::Cpu;
use super::sysfs;

pub(super) fn read() -> Option<Vec<Cpu>> {
    let machine = hwloc2::Topology::new()?;
    let threads = machine.objects_with_type(&ObjectType::PU).ok()?;
    Some(threads.into_iter().map(describe).collect())
}

fn describe(thread: &TopologyObject) -> Cpu {
    let ancestor = |kind: ObjectType| {
        // The crate's `==` on types asks hwloc to order them, and panics on unordered pairs.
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
        // NUMA nodes hang beside the tree, where `objects_with_type` panics; a nodeset names them.
        numa_node: thread.nodeset().and_then(|set| usize::try_from(set.first()).ok()).unwrap_or(0),
        l3: ancestor(ObjectType::L3Cache).or(package).and_then(least_cpu).unwrap_or(0),
        core: ancestor(ObjectType::Core).and_then(least_cpu).unwrap_or(id),
        capacity: sysfs::capacity(sysfs::SYSTEM.as_ref(), id),
    }
}
