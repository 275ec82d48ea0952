//! Tests the topology, the pinning policies and leases. Most tests describe an imagined machine in
//! a temporary sysfs tree, so that they do not depend on the real one.

use std::fs;
use std::path::Path;

use super::*;
use crate::settings::Pin;

fn write(root: &Path, file: &str, text: impl ToString) {
    let path = root.join(file);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    // Some kernels end a list with a NUL byte.
    let end = if path.ends_with("cpulist") { "\n\0" } else { "\n" };
    fs::write(path, text.to_string() + end).unwrap();
}

/// Writes the sysfs tree of a machine with `cores` cores in all, and reads it back. The CPUs are
/// numbered as Linux does on x86: the first thread of every core, then every second thread.
fn synthetic(packages: usize, nodes: usize, cores: usize, smt: usize, has_l3: bool) -> Vec<Cpu> {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    let sharing = |id: usize, parts: usize| {
        let part = |id: usize| id % cores / (cores / parts);
        Pin::List((0..cores * smt).filter(|&other| part(other) == part(id)).collect())
    };
    write(root, "cpu/online", format!("0-{}", cores * smt - 1));
    write(root, "node/online", format!("0-{}", nodes - 1));
    for node in 0..nodes {
        write(root, &format!("node/node{node}/cpulist"), sharing(node * cores / nodes, nodes));
    }
    for id in 0..cores * smt {
        let cpu = root.join(format!("cpu/cpu{id}"));
        write(&cpu, "topology/physical_package_id", id % cores / (cores / packages));
        write(&cpu, "topology/core_siblings_list", sharing(id, packages));
        write(&cpu, "topology/thread_siblings_list", sharing(id, cores));
        if has_l3 {
            write(&cpu, "cache/index3/level", 3);
            write(&cpu, "cache/index3/shared_cpu_list", sharing(id, 2 * nodes));
        }
    }
    sysfs::read(root).unwrap()
}

/// Returns a topology in which all of `machine` is allowed, with no quota.
fn whole(machine: &[Cpu]) -> Topology {
    Topology::new(machine, "test", &(0..machine.len()).collect::<Vec<_>>(), usize::MAX)
}

fn place(topology: &Topology, pin: Pin, threads: usize) -> Vec<usize> {
    topology.placement(&pin, threads).unwrap().unwrap()
}

#[test]
fn two_sockets_with_smt() {
    let topology = whole(&synthetic(2, 2, 8, 2, true));
    assert_eq!(topology.usable_cores(), 8);
    assert_eq!(place(&topology, Pin::Cores, 10), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    assert_eq!(place(&topology, Pin::Compact, 10), [0, 8, 1, 9, 2, 10, 3, 11, 4, 12]);
    assert_eq!(place(&topology, Pin::Scatter, 10), [0, 4, 2, 6, 1, 5, 3, 7, 8, 12]);
}

#[test]
fn knights_landing_in_four_clusters() {
    let topology = whole(&synthetic(1, 4, 64, 4, false));
    assert_eq!((topology.usable_cpus(), topology.usable_cores()), (256, 64));
    assert_eq!(place(&topology, Pin::Cores, 256), (0..256).collect::<Vec<_>>());
    assert_eq!(place(&topology, Pin::Compact, 6), [0, 64, 128, 192, 1, 65]);
    let scattered = place(&topology, Pin::Scatter, 66);
    assert_eq!(scattered[..6], [0, 16, 32, 48, 1, 17]);
    assert_eq!(scattered[63..], [63, 64, 80]);
}

#[test]
fn a_sparse_mask_and_a_quota() {
    let machine = synthetic(2, 2, 8, 2, true);
    let topology = Topology::new(&machine, "test", &[1, 6, 9, 10, 14], usize::MAX);
    assert_eq!(topology.default_threads(&Pin::Cores), 3);
    assert_eq!(place(&topology, Pin::Cores, 7), [1, 10, 6, 9, 14, 1, 10]);
    assert_eq!(place(&topology, Pin::Compact, 5), [1, 9, 10, 6, 14]);
    assert_eq!(place(&topology, Pin::Scatter, 5), [1, 6, 10, 9, 14]);
    let refusal = topology.placement(&Pin::List(vec![1, 2]), 2).unwrap_err().to_string();
    assert!(refusal.contains("CPU 2") && refusal.contains("1,6,9,10,14"), "{refusal}");
    assert_eq!(Topology::new(&machine, "test", &[0, 1, 2, 3], 2).default_threads(&Pin::Cores), 2);
}

#[test]
fn fast_cores_come_first() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), "cpu/online", "0-5");
    // Two slow cores, and two fast ones with SMT, of which one boosts a little higher.
    for (id, (capacity, siblings)) in
        [(400, "0"), (400, "1"), (1000, "2-3"), (1000, "2-3"), (1024, "4-5"), (1024, "4-5")]
            .into_iter()
            .enumerate()
    {
        write(folder.path(), &format!("cpu/cpu{id}/cpu_capacity"), capacity);
        write(folder.path(), &format!("cpu/cpu{id}/topology/thread_siblings_list"), siblings);
    }
    let topology = whole(&sysfs::read(folder.path()).unwrap());
    assert_eq!(topology.cpus()[1].capacity, 400);
    assert_eq!(place(&topology, Pin::Cores, 6), [2, 4, 0, 1, 3, 5]);
    assert_eq!(place(&topology, Pin::Scatter, 6), [2, 4, 0, 1, 3, 5]);
    assert_eq!(place(&topology, Pin::Compact, 6), [2, 3, 4, 5, 0, 1]);
}

#[cfg(target_os = "linux")]
#[test]
fn runs_take_different_cores_until_none_is_left() {
    let (locks, topology) = (tempfile::tempdir().unwrap(), whole(&synthetic(1, 1, 4, 2, true)));
    let take = |pin, threads, may_rest| {
        Lease::take_on(locks.path(), &topology, &pin, threads, may_rest).unwrap()
    };
    let (first, second) = (take(Pin::Cores, 2, false), take(Pin::Compact, 3, false));
    assert_eq!((&first.cpus[..], &second.cpus[..]), (&[0, 1][..], &[2, 6, 3][..]));
    assert!(first.shared_cpus().is_empty() && second.shared_cpus().is_empty());

    let sibling = take(Pin::Cores, 1, false);
    assert_eq!(
        (&sibling.cpus[..], sibling.shared_cpus(), first.shared_cpus()),
        (&[4][..], vec![0], vec![4])
    );
    let listed = take(Pin::List(vec![2]), 1, false);
    assert_eq!((&listed.cpus[..], second.shared_cpus()), (&[2][..], vec![2]));
    let all = take(Pin::List((0..8).collect()), 8, false);
    assert_eq!(all.shared_cpus(), [0, 1, 2, 3, 4, 6]);
    drop((first, second, sibling, listed, all));

    // Two runs that tune themselves do not both settle on one CPU.
    let tuning = [take(Pin::Cores, 8, true), take(Pin::Cores, 8, true)];
    assert_eq!([tuning[0].cpus[0], tuning[1].cpus[0]], [0, 1]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_mask_may_be_wider_than_1024_cpus() {
    let last = *affinity::allowed().unwrap().last().unwrap();
    let pinned = std::thread::spawn(move || {
        assert!(affinity::wide::set(last));
        (affinity::allowed(), pin_current_thread(60_000))
    });
    assert_eq!(pinned.join().unwrap(), (Some(vec![last]), None));
    let vast = Topology::new(&[], "test", &(1000..3000).collect::<Vec<_>>(), usize::MAX);
    assert_eq!(place(&vast, Pin::Cores, 1024)[1023], 2023);
}

/// hwloc reads its synthetic description from the environment, so the test runs itself again.
#[cfg(feature = "hwloc")]
#[test]
fn hwloc_describes_a_synthetic_server() {
    if std::env::var_os("HWLOC_SYNTHETIC").is_none() {
        let again = std::process::Command::new(std::env::current_exe().unwrap())
            .arg("hwloc_describes_a_synthetic_server")
            .env("HWLOC_SYNTHETIC", "pack:2 numa:2 l3:1 core:16 pu:2")
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&again.stdout);
        return assert!(again.status.success() && printed.contains("1 passed"), "{printed}");
    }
    let topology = whole(&hwloc::read().unwrap());
    assert_eq!((topology.usable_cpus(), topology.usable_cores()), (128, 64));
    assert_eq!(
        topology.cpus()[99],
        Cpu { id: 99, package: 1, numa_node: 3, l3: 96, core: 98, ..topology.cpus()[99] }
    );
    assert_eq!(place(&topology, Pin::Cores, 3), [0, 2, 4]);
    assert_eq!(place(&topology, Pin::Compact, 3), [0, 1, 2]);
    assert_eq!(place(&topology, Pin::Scatter, 5), [0, 64, 32, 96, 2]);
}
