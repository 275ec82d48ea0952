//! What a run keeps from one stretch to the next, apart from its workers.

use std::sync::OnceLock;

use rand::Rng;

use super::results::WorkerTotals;
use super::watch::Watch;
use crate::base::{Cause, LpId};
use crate::control::{Budget, Decisions};
use crate::error::Error;
use crate::event::Key;
use crate::mapping::{Directory, Location, LocationTable};
use crate::model::{Model, Stream};
use crate::outcome::{Status, Warning};
use crate::plan::Plan;

/// Where a run stands between two events. With its LPs and their pending events, this is all that another
/// run needs to go on from there, and nothing in it depends on an engine or a worker.
///
/// Checkpoints store it, under the names of its fields.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Cut {
    /// Every event below this is committed, and no other.
    pub position: Key,
    /// Where a committed `end_run` takes effect.
    pub halt: Key,
    pub seed: u64,
    /// What the streams were last made from: the seed, unless a branch has changed that.
    pub stream_seed: u64,
    pub injected: u64,
    pub committed: u64,
    pub digest: u64,
    /// The time of the latest committed event.
    pub latest: f64,
    /// The time at which a branch last changed the seed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reseeded_at: Option<f64>,
}

impl Cut {
    pub fn at_start(seed: u64) -> Self {
        Self {
            position: Key::FIRST,
            halt: Key::NEVER,
            seed,
            stream_seed: seed,
            injected: 0,
            committed: 0,
            digest: 0,
            latest: 0.0,
            reseeded_at: None,
        }
    }

    /// The cut that a run with this `seed`, if it names one, goes on from.
    pub fn with_seed(self, seed: Option<u64>) -> Self {
        seed.filter(|&seed| seed != self.seed).map_or(self, |seed| self.reseeded(seed))
    }

    /// The cut that a replication with this `seed` goes on from. If a branch has just been given the same seed,
    /// the replication must not simply go on with those streams, which are also a future of the branch's parent.
    pub fn replicated(self, seed: u64) -> Self {
        if self.is_just_reseeded() { self.reseeded(seed) } else { self.with_seed(Some(seed)) }
    }

    fn is_just_reseeded(self) -> bool {
        self.reseeded_at == Some(self.position.time())
    }

    fn reseeded(self, seed: u64) -> Self {
        // The time keeps a future from drawing the numbers that a run from 0 with its seed would.
        let drawn = Stream::new(seed, self.position.time_bits).next_u64();
        // Digests rest on the XOR. At one time, though, it would give two seeds the same effect in either order.
        let stream_seed = match self.is_just_reseeded() {
            true => Stream::new(self.stream_seed, drawn).next_u64(),
            false => drawn ^ self.stream_seed,
        };
        Self { seed, stream_seed, reseeded_at: Some(self.position.time()), ..self }
    }
}

/// Which worker has each LP.
pub(crate) struct LpMapping {
    /// The first so many workers have them all.
    pub active: usize,
    /// Whether the model, or its traffic, chooses the workers of any LPs.
    pub has_preferences: bool,
    /// Set from the start if so, and otherwise when LPs are first stolen.
    pub table: OnceLock<LocationTable>,
    pub uses_table: bool,
}

impl LpMapping {
    fn new<M: Model>(model: &M, plan: &Plan) -> Result<Self, Error> {
        let (active, preference) =
            (plan.threads, |lp| plan.preferred_worker(model, lp, plan.threads * plan.ranks));
        let mapping = Directory::new(plan.mapping, plan.lp_count, active * plan.ranks, 0);
        let table = if mapping.workers() > 1 {
            LocationTable::from_preferences(&preference, mapping)?
        } else {
            None
        };
        let has_preferences = table.is_some();
        let table = table.map_or_else(OnceLock::new, OnceLock::from);
        Ok(Self { active, has_preferences, table, uses_table: has_preferences })
    }

    pub fn finder<'a>(&'a self, plan: &'a Plan) -> impl Fn(LpId) -> Option<Location> {
        let directory = self.directory(plan, 0);
        move |lp| {
            let Location { worker, slot } =
                (lp.0 < plan.lp_count).then(|| directory.location(lp))?;
            let worker = worker.wrapping_sub(directory.worker);
            (worker < plan.threads).then_some(Location { worker, slot })
        }
    }

    /// For a `worker` of this rank. A directory knows workers by their numbers among all.
    pub fn directory(&self, plan: &Plan, worker: usize) -> Directory<'_> {
        Directory::new(
            plan.mapping,
            plan.lp_count,
            self.active * plan.ranks,
            plan.rank * plan.threads + worker,
        )
        .with_table(self.table.get().filter(|_| self.uses_table))
    }
}

pub(crate) struct RunState {
    pub plan: Plan,
    pub cut: Cut,
    /// The cut that it began from.
    pub origin: Cut,
    pub status: Status,
    pub stop_cause: Option<Cause>,
    /// Of all ranks, as the last stretch left them.
    pub totals: Vec<WorkerTotals>,
    /// The sum of the other ranks' peak memory.
    pub others_memory: u64,
    pub warnings: Vec<Warning>,
    pub budget: Budget,
    pub lp_mapping: LpMapping,
    /// The workers have them while they run.
    pub decisions: Option<Decisions>,
    pub watch: Watch,
    pub has_launched: bool,
    /// A hash of the time, LP and priority of each event that has been injected, for ranks to compare.
    pub injections: u64,
}

impl RunState {
    /// Each LP takes `lp_bytes`.
    pub fn new<M: Model>(
        model: &M,
        mut plan: Plan,
        cut: Cut,
        lp_bytes: usize,
    ) -> Result<Self, Error> {
        (plan.seed, plan.stream_seed) = (cut.seed, cut.stream_seed);
        Ok(Self {
            cut,
            origin: cut,
            status: Status::EndTime,
            stop_cause: None,
            totals: Vec::new(),
            others_memory: 0,
            warnings: plan.warnings.clone(),
            budget: Budget::new(model, &plan, lp_bytes)?,
            lp_mapping: LpMapping::new(model, &plan)?,
            decisions: Some(Decisions::new(&plan)),
            watch: Watch::new(&plan),
            has_launched: false,
            injections: 0,
            plan,
        })
    }

    /// Finds the LPs of this rank, and their seats among its own workers.
    pub fn finder(&self) -> impl Fn(LpId) -> Option<Location> {
        self.lp_mapping.finder(&self.plan)
    }
}
