//! Every setting of a run, resolved.

use std::sync::Arc;

use crate::base::LpId;
use crate::mapping::GraphParts;
use crate::model::{AnyModel, Audience};
use crate::outcome::Warning;
use crate::platform::{MemoryPlan, Topology};
use crate::settings::{
    Balance, ByteSize, Emulation, Engine, Gvt, GvtInterval, LvtProfile, Mapping, MpiThread, Pin,
    Throttle,
};

/// Among workers that take turns on the CPUs, an exchange of bounds takes more turns than a round.
const MOST_WORKERS_PER_CPU_TO_EXCHANGE: usize = 8;

/// Every setting of a run, checked and resolved. One that the engine ignores has its default.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The engine.
    pub engine: Engine,
    /// Events before this time are executed. It is infinite if the run goes on until it drains.
    pub end: f64,
    /// The seed of every LP's random stream.
    pub seed: u64,
    /// The number of workers: 1 on the sequential engine, and the most in a run that tunes itself.
    pub threads: usize,
    /// Whether the run chooses how many of them are active.
    pub self_tuning: bool,
    /// The GVT algorithm.
    pub gvt: Gvt,
    /// The events between GVT rounds.
    pub gvt_interval: GvtInterval,
    /// The efficiency below which controlled GVT is synchronous.
    pub efficiency_threshold: f64,
    /// The throttle.
    pub throttle: Throttle,
    /// The pinning policy.
    pub pin: Pin,
    /// The CPU that each worker will ask for, unless the policy is not to pin. Under any policy but a
    /// list, the run passes over CPUs that other runs have when it starts.
    pub placement: Option<Vec<usize>>,
    /// The mapping of LPs to workers.
    pub mapping: Mapping,
    /// Load balancing.
    pub balance: Balance,
    /// The memory limit.
    pub memory_limit: ByteSize,
    /// Whose local virtual times each round summarises.
    pub lvt_profile: LvtProfile,
    /// The emulated machine, if the run is not on the real one. Its costs may still be to measure.
    pub emulation: Option<Emulation>,
    /// The processes that run it. `threads` and the memory limit are those of each.
    pub ranks: usize,
    /// Which of them this is.
    pub rank: usize,
    /// Which thread makes this rank's MPI calls, if there are other ranks. It is never `Auto`.
    pub mpi_thread: Option<MpiThread>,
    /// What the user should know before the run starts.
    pub warnings: Vec<Warning>,
    pub(crate) lp_count: u32,
    pub(crate) lookahead: f64,
    /// The size of a pending event, without the heap memory that it owns.
    pub(crate) event_bytes: usize,
    pub(crate) audience: Audience,
    /// The mapping by traffic, once that has been worked out.
    pub(crate) parts: Option<Arc<GraphParts>>,
    pub(crate) memory_plan: MemoryPlan,
    pub(crate) topology: Topology,
    /// The CPUs that the workers have between them.
    pub(super) cpus: usize,
    pub(crate) is_traced: bool,
    /// Whether the run may even out its workers' loads unasked.
    pub(crate) tunes_balance: bool,
    /// For tests: the number of active workers changes every so many rounds.
    pub(crate) forced_resize_period: Option<usize>,
    /// For tests: the seed of an emulated machine's jitter and stalls.
    pub(crate) jitter: Option<u64>,
    /// For tests: the paths that only large models would take are taken by small ones too.
    pub(crate) forces_rare_paths: bool,
    /// Whether the run only times the model's events. It then calls no commit hook.
    pub(crate) is_pilot: bool,
}

impl Plan {
    /// The memory limit in force.
    pub(crate) fn usable_memory(&self) -> ByteSize {
        self.memory_limit.min(self.memory_plan.bearable())
    }

    /// The worker, of so many, that the model or its traffic wants for `lp`.
    pub(crate) fn preferred_worker(
        &self,
        model: &dyn AnyModel,
        lp: LpId,
        workers: usize,
    ) -> Option<usize> {
        model
            .declared_worker(lp, workers)
            .or_else(|| Some(self.parts.as_ref()?.worker_of(lp, workers)))
    }

    /// Whether the work that events declare has to be added up.
    pub(crate) fn counts_work(&self) -> bool {
        self.emulation.is_some() || self.is_pilot
    }

    /// Whether this many active workers have to share CPUs.
    pub(crate) fn is_crowded(&self, workers: usize) -> bool {
        workers.min(self.threads) > self.cpus
    }

    /// Whether so many active `workers` are a single one that has nobody to keep in step with. A named
    /// conservative or breathing engine keeps its supersteps even then, since people count them.
    pub(crate) fn runs_alone(&self, workers: usize) -> bool {
        workers * self.ranks == 1 && (self.self_tuning || self.engine == Engine::Optimistic)
    }

    /// Whether a worker should copy the states that it is given, to have their heap memory on its NUMA node.
    pub(crate) fn copies_adopted_states(&self) -> bool {
        let mut nodes = self.topology.cpus().iter().map(|cpu| cpu.numa_node);
        let first = nodes.next();
        self.forces_rare_paths
            || (self.placement.is_some() && nodes.any(|node| Some(node) != first))
    }

    pub(crate) fn has_mpi_thread(&self) -> bool {
        self.mpi_thread == Some(MpiThread::Dedicated)
    }

    /// Whether optimistic workers exchange bounds between rounds. A user who fixes the interval or
    /// the throttle, or picks a GVT that stops the workers, gets just the rounds that were asked for.
    pub(crate) fn exchanges_lbts(&self) -> bool {
        matches!(self.gvt, Gvt::WaitFree | Gvt::Mattern)
            && self.ranks == 1
            && self.gvt_interval == GvtInterval::Auto
            && self.throttle == Throttle::Adaptive
            && self.threads <= MOST_WORKERS_PER_CPU_TO_EXCHANGE * self.cpus
    }
}
