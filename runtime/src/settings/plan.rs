//! Checks the settings against the model and the machine, and fills in the defaults.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{
    Balance, ByteSize, Emulation, Engine, Gvt, GvtInterval, LvtProfile, Mapping, MpiThread, Pin,
    Setting, Settings, Site, Throttle,
};
use crate::error::Error;
use crate::limits::{MAX_LPS, MAX_THREADS};
use crate::memory::Provision;
use crate::model::{Audience, LpId, Model};
use crate::placement::{Parts, Topology};
use crate::warning::Warning;

/// Among workers that take turns on the CPUs, an exchange of bounds takes more turns than a round.
const MOST_WORKERS_PER_CPU_TO_EXCHANGE: usize = 8;

/// The default memory limit of an emulated machine, which must not depend on the host: so much, and so
/// much more for each worker.
const EMULATED_MIB: (u64, u64) = (4096, 32);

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
    pub(crate) site: Site,
    pub(crate) lp_count: u32,
    pub(crate) lookahead: f64,
    /// What substreams are made from.
    pub(crate) stream_seed: u64,
    pub(crate) audience: Audience,
    /// The mapping by traffic, once that has been worked out.
    pub(crate) parts: Option<Arc<Parts>>,
    pub(crate) provision: Provision,
    pub(crate) topology: Topology,
    /// The CPUs that the workers have between them.
    cpus: usize,
    /// Whether the run may even out its workers' loads unasked.
    pub(crate) tunes_balance: bool,
    /// For tests: the number of active workers changes every so many rounds.
    pub(crate) restless: Option<usize>,
    /// For tests: the seed of an emulated machine's jitter and stalls.
    pub(crate) jitter: Option<u64>,
    /// Whether the run only times the model's events. It then calls no commit hook.
    pub(crate) is_pilot: bool,
}

impl Plan {
    /// The memory limit in force.
    pub(crate) fn usable_memory(&self) -> ByteSize {
        self.memory_limit.min(self.provision.bearable())
    }

    /// The worker, of so many, that the model or its traffic wants for `lp`.
    pub(crate) fn wish<M: Model>(&self, model: &M, lp: LpId, workers: usize) -> Option<usize> {
        model.worker_of(lp, workers).or_else(|| Some(self.parts.as_ref()?.worker_of(lp, workers)))
    }

    /// Whether the work that events declare has to be added up.
    pub(crate) fn counts_work(&self) -> bool {
        self.emulation.is_some() || self.is_pilot
    }

    /// Whether this many active workers have to share CPUs.
    pub(crate) fn is_crowded(&self, workers: usize) -> bool {
        workers.min(self.threads) > self.cpus
    }

    pub(crate) fn has_mpi_thread(&self) -> bool {
        self.mpi_thread == Some(MpiThread::Dedicated)
    }

    /// Whether optimistic workers exchange bounds between rounds. A user who fixes the interval or
    /// the throttle, or picks a GVT that stops the workers, gets just the rounds that were asked for.
    pub(crate) fn exchanges_bounds(&self) -> bool {
        matches!(self.gvt, Gvt::WaitFree | Gvt::Mattern)
            && self.ranks == 1
            && self.gvt_interval == GvtInterval::Auto
            && self.throttle == Throttle::Adaptive
            && self.threads <= MOST_WORKERS_PER_CPU_TO_EXCHANGE * self.cpus
    }
}

fn require(holds: bool, setting: Setting, reason: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid(setting, reason())) }
}

impl Settings {
    pub fn plan<M: Model>(&self, model: &M, topology: Topology) -> Result<Plan, Error> {
        self.check_ranges()?;
        let site = self.site.unwrap_or(Site::ALONE);
        let (used, changes) =
            if site.ranks > 1 { self.across_ranks() } else { (self.clone(), Vec::new()) };
        let mut plan = used.resolve(model, topology, site)?;
        plan.warnings.extend(changes);
        Ok(plan)
    }

    fn resolve<M: Model>(&self, model: &M, topology: Topology, site: Site) -> Result<Plan, Error> {
        let (engine, is_emulated) = (self.engine.unwrap_or_default(), self.emulation.is_some());
        let pin = if is_emulated { Pin::None } else { self.pin.clone().unwrap_or_default() };
        let (all_cpus, (topology, pin)) = (topology.usable_cpus(), site.share(topology, pin));
        let (lp_count, lookahead) = (model.lp_count(), model.lookahead());
        require((1..=MAX_LPS).contains(&lp_count), Setting::Lps, || {
            format!("a model needs at least 1 LP, and the limit is {MAX_LPS}; got {lp_count}")
        })?;
        require((0.0..f64::INFINITY).contains(&lookahead), Setting::Lookahead, || {
            format!("expected a finite number of at least 0, got {lookahead}")
        })?;
        require(engine != Engine::Conservative || lookahead > 0.0, Setting::Engine, || {
            "the conservative engine needs a lookahead above 0 to know which events are safe, and \
             this model declares none; use the optimistic or breathing engine, or give it one"
                .to_owned()
        })?;

        let (used, mut warnings) = self.without_ignored();
        let wanted_thread = self.mpi_thread.unwrap_or_default();
        let threads = match engine {
            Engine::Sequential => 1,
            _ => {
                used.threads.unwrap_or_else(|| site.default_threads(&topology, &pin, wanted_thread))
            }
        };
        let placement = topology.placement(&pin, threads)?;
        let listed =
            if let Pin::List(cpus) = &pin { BTreeSet::from_iter(cpus).len() } else { usize::MAX };
        let cpus = if is_emulated {
            threads
        } else {
            listed.min(topology.usable_cpus()).min(all_cpus / site.on_cpus)
        };
        let mpi_thread = (site.ranks > 1).then_some(match wanted_thread {
            MpiThread::Auto if cpus > threads => MpiThread::Dedicated,
            MpiThread::Auto => MpiThread::Shared,
            named => named,
        });
        let extra = usize::from(mpi_thread == Some(MpiThread::Dedicated));
        let pinned = placement.as_ref().map_or(usize::MAX, |cpus| BTreeSet::from_iter(cpus).len());
        let cpus = cpus.saturating_sub(extra).min(pinned);
        if threads > cpus {
            let (threads, cpus) = ((threads + extra) * site.on_cpus, (cpus + extra) * site.on_cpus);
            warnings.push(Warning::Oversubscribed {
                threads,
                cpus: if cpus == 0 { all_cpus } else { cpus.min(all_cpus) },
            });
        }
        if is_emulated && self.pin.as_ref().is_some_and(|pin| *pin != Pin::None) {
            warnings.push(Warning::NotEmulated { setting: Setting::Pin });
        }
        let provision = Provision::new(threads, size_of::<M::State>()).shared_among(site.on_host);
        let (provision, default_limit) = match is_emulated {
            true => (
                provision.on_one_thread(),
                ByteSize::mib(EMULATED_MIB.0 + EMULATED_MIB.1 * threads as u64),
            ),
            false => (provision, provision.default_limit()),
        };
        let memory_limit = self.memory_limit.unwrap_or(default_limit);
        if memory_limit > provision.bearable() && !is_emulated {
            warnings.push(Warning::MemoryLimitLowered { to: provision.bearable() });
        }
        let self_tuning = used.self_tuning.unwrap_or(!self.names_a_scheme());
        Ok(Plan {
            engine,
            // Adding 0 turns -0 into 0.
            end: self.end.map_or(f64::INFINITY, |end| end + 0.0),
            seed: self.seed.unwrap_or(1),
            threads,
            self_tuning,
            gvt: used.gvt.unwrap_or_default(),
            gvt_interval: used.gvt_interval.unwrap_or_default(),
            efficiency_threshold: used.efficiency_threshold.unwrap_or(0.8),
            throttle: used.throttle.unwrap_or_default(),
            pin,
            placement,
            mapping: used.mapping.unwrap_or_default(),
            balance: used.balance.unwrap_or_default(),
            memory_limit,
            lvt_profile: self.lvt_profile.unwrap_or_default(),
            ranks: site.ranks,
            rank: site.rank,
            mpi_thread,
            warnings,
            site,
            lp_count: lp_count as u32,
            stream_seed: self.seed.unwrap_or(1),
            audience: Audience::Nobody,
            parts: None,
            lookahead: lookahead + 0.0,
            provision,
            topology,
            cpus,
            tunes_balance: self_tuning && self.mapping.is_none() && self.balance.is_none(),
            restless: self.restless,
            emulation: self.emulation,
            jitter: self.jitter,
            is_pilot: false,
        })
    }

    /// Whether the user has said anything about how the run is to be carried out.
    fn names_a_scheme(&self) -> bool {
        self.engine.is_some()
            || self.threads.is_some()
            || self.gvt.is_some()
            || self.gvt_interval.is_some()
            || self.efficiency_threshold.is_some()
            || self.throttle.is_some()
            || self.pin.is_some()
            || self.mapping.is_some()
            || self.balance.is_some()
            || self.lvt_profile.is_some()
            || self.emulation.is_some()
            || self.site.is_some()
    }

    fn check_ranges(&self) -> Result<(), Error> {
        let end = self.end.unwrap_or_default();
        require(end >= 0.0, Setting::End, || format!("expected a time of at least 0, got {end}"))?;
        let threads = self.threads.unwrap_or(1);
        require((1..=MAX_THREADS).contains(&threads), Setting::Threads, || {
            format!("expected 1 to {MAX_THREADS}, got {threads}")
        })?;
        let threshold = self.efficiency_threshold.unwrap_or_default();
        require((0.0..=1.0).contains(&threshold), Setting::EfficiencyThreshold, || {
            format!("expected a number from 0 to 1, got {threshold}")
        })?;
        let emulation = self.emulation.unwrap_or_default();
        require(emulation.is_valid(), Setting::Emulate, || {
            format!("expected {}; got {emulation}", Emulation::RANGE)
        })?;
        let throttle = self.throttle.unwrap_or_default();
        require(throttle.is_valid(), Setting::Throttle, || {
            format!("expected {}; got {throttle}", Throttle::RANGE)
        })?;
        require(self.gvt_interval != Some(GvtInterval::Events(0)), Setting::GvtInterval, || {
            "expected at least 1 event".to_owned()
        })
    }

    /// Drops each setting that the engine ignores, with a warning.
    fn without_ignored(&self) -> (Self, Vec<Warning>) {
        let (mut used, engine) = (self.clone(), self.engine.unwrap_or_default());
        let (optimistic, parallel) = (engine == Engine::Optimistic, engine != Engine::Sequential);
        let controlled = optimistic && self.gvt == Some(Gvt::Controlled);
        let ignored = [
            (Setting::Threads, !parallel && used.threads.take().is_some_and(|threads| threads > 1)),
            (Setting::SelfTuning, !parallel && used.self_tuning.take() == Some(true)),
            (Setting::Mapping, !parallel && used.mapping.take().is_some()),
            (Setting::Gvt, !optimistic && used.gvt.take().is_some()),
            (Setting::GvtInterval, !optimistic && used.gvt_interval.take().is_some()),
            (
                Setting::EfficiencyThreshold,
                !controlled && used.efficiency_threshold.take().is_some(),
            ),
            (Setting::Throttle, !optimistic && used.throttle.take().is_some()),
            (Setting::Balance, !optimistic && used.balance.take().is_some()),
        ];
        let warn =
            |(setting, ignored): (_, bool)| ignored.then_some(Warning::Ignored { setting, engine });
        (used, ignored.into_iter().filter_map(warn).collect())
    }
}
