//! The CPUs that this process may use, and the orders in which workers fill them.
//!
//! The CPUs form a tree with six levels: the kind of core, the package, the NUMA node, the L3
//! group, the core and the hardware thread. A *kind* is a set of cores of about equal speed. Each
//! pinning policy is just a different order of sorting by these levels.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use super::cpu::Cpu;
use crate::base::{MAX_THREADS, ShortCache};
use crate::error::Error;
use crate::settings::{Pin, Setting};

/// A core belongs to a kind if its capacity is at least this share of that of the kind's fastest
/// core. Otherwise a few cores that boost a little higher would scatter a run over the machine.
const SAME_SPEED: f64 = 0.9;

/// The CPUs that the calling thread's affinity mask allows, and their places in the machine.
#[derive(Clone, Debug)]
pub struct Topology {
    /// The allowed CPUs.
    cpus: Vec<Cpu>,
    /// The machine's other CPUs.
    forbidden: Vec<Cpu>,
    /// See [`Self::source`].
    source: &'static str,
    /// The number of CPUs that can be busy at once, which a cgroup's CPU quota may lower.
    quota: usize,
}

impl Topology {
    /// Reads the machine's layout from hwloc (with the `hwloc` feature) or from Linux's sysfs.
    /// Where neither is available, each CPU counts as a separate core.
    pub fn detect() -> Self {
        static MACHINE: OnceLock<(Vec<Cpu>, &str)> = OnceLock::new();
        let (machine, source) = MACHINE.get_or_init(|| {
            #[cfg(feature = "hwloc")]
            if let Some(cpus) = super::hwloc::read() {
                return (cpus, "hwloc");
            }
            super::sysfs::read(super::sysfs::SYSTEM.as_ref())
                .map_or((Vec::new(), "cpu count"), |cpus| (cpus, "sysfs"))
        });
        // `available_parallelism` respects a cgroup's CPU quota.
        static QUOTA: ShortCache<Option<Vec<usize>>, usize> = ShortCache::new();
        let mask = super::affinity::allowed();
        let quota =
            QUOTA.get(mask.clone(), || std::thread::available_parallelism().map_or(1, usize::from));
        let allowed = mask.unwrap_or_else(|| (0..quota).collect());
        Self::new(machine, source, &allowed, quota)
    }

    /// Divides `machine` into the `allowed` CPUs and the rest. An allowed CPU that `machine` does
    /// not describe counts as a separate core.
    pub(crate) fn new(
        machine: &[Cpu],
        source: &'static str,
        allowed: &[usize],
        quota: usize,
    ) -> Self {
        let mut others: BTreeMap<usize, Cpu> = machine.iter().map(|&cpu| (cpu.id, cpu)).collect();
        let describe = |&id: &usize| {
            let unknown =
                Cpu { id, package: 0, numa_node: 0, l3: 0, core: id, capacity: Cpu::FULL_CAPACITY };
            others.remove(&id).unwrap_or(unknown)
        };
        let cpus = allowed.iter().map(describe).collect();
        Self { cpus, forbidden: others.into_values().collect(), source, quota }
    }

    /// Divides the allowed CPUs and the quota into `parts` parts, and returns part number `place`.
    ///
    /// A part consists of neighbouring whole cores. If there are fewer cores than parts, it
    /// consists of single CPUs, and if there are also too few CPUs, parts overlap.
    pub(crate) fn share(&self, place: usize, parts: usize) -> Self {
        let core_of: BTreeMap<_, _> = self.cpus.iter().map(|cpu| (cpu.id, cpu.core)).collect();
        let order = self.order_by(|positions| positions);
        let mut units: Vec<&[usize]> = order.chunk_by(|a, b| core_of[a] == core_of[b]).collect();
        if units.len() < parts {
            units = order.chunks(1).collect();
        }
        let (first, end) = (place * units.len() / parts, (place + 1) * units.len() / parts);
        let mut own = units[first..end.max(first + 1)].concat();
        own.sort_unstable();
        let machine: Vec<Cpu> = self.machine().copied().collect();
        Self::new(&machine, self.source, &own, self.quota.div_ceil(parts))
    }

    /// Returns all CPUs of the machine, whether they are allowed or not.
    pub(super) fn machine(&self) -> impl Iterator<Item = &Cpu> {
        self.cpus.iter().chain(&self.forbidden)
    }

    /// Returns `cpus` together with the other hardware threads of their cores.
    pub(super) fn with_siblings(&self, cpus: &[usize]) -> BTreeSet<usize> {
        let ids: BTreeSet<usize> = cpus.iter().copied().collect();
        let cores: BTreeSet<usize> =
            self.machine().filter(|cpu| ids.contains(&cpu.id)).map(|cpu| cpu.core).collect();
        self.machine().filter(|cpu| cores.contains(&cpu.core)).map(|cpu| cpu.id).collect()
    }

    /// The allowed CPUs, in order of their ids.
    pub fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    /// Where the description came from: `sysfs`, `hwloc` or `cpu count`.
    pub fn source(&self) -> &str {
        self.source
    }

    /// How many CPUs can be kept busy at once, after any CPU quota.
    pub fn usable_cpus(&self) -> usize {
        self.cpus.len().min(self.quota)
    }

    /// How many physical cores can be kept busy at once, after any CPU quota.
    pub fn usable_cores(&self) -> usize {
        self.cpus.iter().map(|cpu| cpu.core).collect::<BTreeSet<_>>().len().min(self.quota)
    }

    /// The number of workers that a run has by default. That is one for each CPU in a
    /// [`Pin::List`], and one for each usable core under any other policy.
    pub fn default_threads(&self, pin: &Pin) -> usize {
        match pin {
            Pin::List(cpus) => cpus.len(),
            _ => self.usable_cores(),
        }
        .clamp(1, MAX_THREADS)
    }

    /// Returns the CPU for each of `threads` workers, or `None` for [`Pin::None`].
    ///
    /// A real run may choose differently: unless it is given a list, it avoids the CPUs that other
    /// Warpline runs are using.
    ///
    /// # Errors
    /// If `threads` is out of range, or a list is empty or names a CPU that is not allowed.
    pub fn placement(&self, pin: &Pin, threads: usize) -> Result<Option<Vec<usize>>, Error> {
        if !(1..=MAX_THREADS).contains(&threads) {
            let reason = format!("expected 1 to {MAX_THREADS}, got {threads}");
            return Err(Error::invalid(Setting::Threads, reason));
        }
        Ok(self.order(pin)?.map(|order| order.into_iter().cycle().take(threads).collect()))
    }

    /// Returns the CPUs in the order in which `pin` fills them, or `None` for [`Pin::None`].
    pub(super) fn order(&self, pin: &Pin) -> Result<Option<Vec<usize>>, Error> {
        Ok(Some(match pin {
            Pin::None => return Ok(None),
            Pin::List(cpus) => self.check_list(cpus)?,
            Pin::Compact => self.order_by(|positions| positions),
            Pin::Cores => self.order_by(|[kind, package, node, l3, core, smt]| {
                [smt, kind, package, node, l3, core]
            }),
            Pin::Scatter => self.order_by(|[kind, package, node, l3, core, smt]| {
                [smt, kind, core, l3, node, package]
            }),
        }))
    }

    /// Returns the ids of the allowed CPUs, sorted by `key`.
    ///
    /// `key` is given a CPU's position at each level of the tree, as
    /// `[kind, package, node, l3, core, smt]`. A position counts from 0 among the allowed children
    /// of one parent, so `core` is 1 for the second core of every L3 group. The fastest kind comes
    /// first.
    fn order_by(&self, key: impl Fn([usize; 6]) -> [usize; 6]) -> Vec<usize> {
        let mut kinds: Vec<usize> = self.cpus.iter().map(|cpu| cpu.capacity).collect();
        kinds.sort_unstable_by(|a, b| b.cmp(a));
        kinds.dedup_by(|slower, faster| *slower as f64 >= SAME_SPEED * *faster as f64);
        let path = |cpu: &Cpu| {
            let kind = kinds.partition_point(|&fastest| fastest >= cpu.capacity);
            [kind, cpu.package, cpu.numa_node, cpu.l3, cpu.core, cpu.id]
        };
        let mut order = BTreeMap::new();
        let (mut positions, mut previous) = ([0; 6], None::<[usize; 6]>);
        for path in self.cpus.iter().map(path).collect::<BTreeSet<_>>() {
            if let Some(level) = previous.and_then(|old| (0..6).find(|&at| old[at] != path[at])) {
                positions[level] += 1;
                positions[level + 1..].fill(0);
            }
            order.insert(key(positions), path[5]);
            previous = Some(path);
        }
        order.into_values().collect()
    }

    /// Returns a copy of `list`, unless it is empty or names a CPU that is not allowed.
    fn check_list(&self, list: &[usize]) -> Result<Vec<usize>, Error> {
        let allowed: Vec<usize> = self.cpus.iter().map(|cpu| cpu.id).collect();
        let reason = match list.iter().find(|cpu| !allowed.contains(cpu)) {
            Some(cpu) => format!("this process may not use CPU {cpu}, only {}", Pin::List(allowed)),
            None if list.is_empty() => "the CPU list is empty".to_owned(),
            None => return Ok(list.to_vec()),
        };
        Err(Error::invalid(Setting::Pin, reason))
    }
}
