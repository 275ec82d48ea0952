//! Chooses the CPUs of one run, and avoids the CPUs of other Warpline runs on the machine.
//!
//! A pinning policy alone would put every run on the same first CPUs. So each run marks its CPUs
//! (see `locks.rs`), and prefers unmarked ones. A mark keeps nobody out: when no CPU is free, runs
//! share.

use std::collections::BTreeMap;
use std::path::Path;

use super::locks::{CpuLocks, Mark};
use super::topology::Topology;
use crate::settings::Pin;

/// The folder whose bytes are locked as marks. Every user can open it, and nobody can remove it.
const LOCK_FOLDER: &str = "/sys/devices/system/cpu";

/// The CPUs of one run. They stay marked until the lease is dropped.
pub(crate) struct Lease {
    /// Each worker's CPU.
    pub cpus: Vec<usize>,
    /// The holder of the marks, or `None` if the folder could not be opened.
    locks: Option<CpuLocks>,
    /// Every hardware thread of the cores that `cpus` are on, in order.
    watched: Vec<usize>,
}

impl Lease {
    /// Chooses and marks a CPU for each of `threads` workers. Returns `None` if `pin` is not to
    /// pin, or is an invalid list.
    ///
    /// `may_rest` says that self-tuning may rest every worker but the first. The CPUs of those
    /// workers are then marked as tentative.
    pub fn take(topology: &Topology, pin: &Pin, threads: usize, may_rest: bool) -> Option<Self> {
        Self::take_on(LOCK_FOLDER.as_ref(), topology, pin, threads, may_rest)
    }

    /// Like [`take`](Self::take), but with the marks in `folder`, so that tests can use their own.
    pub(super) fn take_on(
        folder: &Path,
        topology: &Topology,
        pin: &Pin,
        threads: usize,
        may_rest: bool,
    ) -> Option<Self> {
        let (mut order, locks) = (topology.order(pin).ok()??, CpuLocks::open(folder));
        if let Some(locks) = &locks {
            locks.in_turn(|| {
                let has_choice = may_rest || threads < order.len();
                if has_choice && !matches!(pin, Pin::List(_)) {
                    prefer_free(&mut order, topology, locks);
                }
                for (worker, &cpu) in order.iter().take(threads).enumerate() {
                    locks.mark(
                        cpu,
                        if may_rest && worker > 0 { Mark::Tentative } else { Mark::Firm },
                    );
                }
            });
        }
        let cpus: Vec<usize> = order.into_iter().cycle().take(threads).collect();
        let watched = topology.with_siblings(&cpus).into_iter().collect();
        Some(Self { cpus, locks, watched })
    }

    /// Returns the CPUs on this run's cores that another run has marked at present.
    pub fn shared_cpus(&self) -> Vec<usize> {
        self.locks.as_ref().map_or(Vec::new(), |locks| locks.marked_by_others(&self.watched))
    }
}

/// Sorts `order` so that the CPUs of wholly free cores come first, then the free CPUs of other
/// cores, and then the marked CPUs, tentative before firm. Ties keep their order.
fn prefer_free(order: &mut [usize], topology: &Topology, locks: &CpuLocks) {
    let (mut cpus, mut cores) = (BTreeMap::new(), BTreeMap::new());
    for cpu in topology.machine() {
        let mark = locks.others(cpu.id);
        cpus.insert(cpu.id, (mark, cpu.core));
        let strongest: &mut Option<Mark> = cores.entry(cpu.core).or_default();
        *strongest = mark.max(*strongest);
    }
    order.sort_by_key(|cpu| cpus.get(cpu).map(|(mark, core)| (*mark, cores[core])));
}
