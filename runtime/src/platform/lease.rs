//! The CPUs of one run, chosen with regard to the other runs on the machine.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::locks::{CpuLocks, Mark};
use super::topology::Topology;
use crate::settings::Pin;

const LOCK_FOLDER: &str = "/sys/devices/system/cpu";

pub(crate) struct Lease {
    /// Each worker's CPU.
    pub cpus: Vec<usize>,
    locks: Option<CpuLocks>,
    /// Every hardware thread of their cores.
    watched: BTreeSet<usize>,
}

impl Lease {
    /// `None` if the policy is not to pin. The workers after the first `may_rest`.
    pub fn take(topology: &Topology, pin: &Pin, threads: usize, may_rest: bool) -> Option<Self> {
        Self::take_on(LOCK_FOLDER.as_ref(), topology, pin, threads, may_rest)
    }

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
        let watched = topology.with_siblings(&cpus);
        Some(Self { cpus, locks, watched })
    }

    /// The CPUs of this run's cores that another run has now.
    pub fn shared(&self) -> Vec<usize> {
        let is_shared =
            |&cpu: &usize| self.locks.as_ref().is_some_and(|locks| locks.others(cpu).is_some());
        self.watched.iter().copied().filter(is_shared).collect()
    }
}

/// Puts free cores first, then the free threads of other cores, and otherwise keeps the order.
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
