//! Remembers from one advance to the next which worker has each LP.
//!
//! Usually a formula gives an LP's worker and its slot in that worker's table. A [`LocationTable`]
//! replaces the formula if LPs have been stolen, or if some LPs have a *preference*: a worker that
//! the model, or a mapping by traffic, has chosen for them.

use std::sync::{Arc, OnceLock};

use crate::base::LpId;
use crate::error::Error;
use crate::mapping::{Directory, Location, LocationTable};
use crate::model::AnyModel;
use crate::plan::Plan;
use crate::platform::memory::growth;

pub(crate) struct LpMapping {
    /// A copy of the directory of this rank's first worker, as the last advance left it.
    pub directory: Directory,
    /// Whether any LP has a preference.
    pub has_preferences: bool,
    /// The one table that the run uses whenever no formula describes its mapping. A run with
    /// preferences has the table from the start. Any other run creates it when LPs are first
    /// stolen.
    table: OnceLock<Arc<LocationTable>>,
}

impl LpMapping {
    /// The mapping at the start of a run, when all workers are active.
    pub fn new(model: &dyn AnyModel, plan: &Plan) -> Result<Self, Error> {
        let workers = plan.threads * plan.ranks;
        let formula =
            Directory::new(plan.mapping, plan.lp_count, workers, plan.rank * plan.threads);
        let preference = |lp| plan.preferred_worker(model, lp, workers);
        let table = if workers > 1 {
            LocationTable::from_preferences(&preference, &formula)?
        } else {
            None
        };
        Ok(Self {
            directory: formula.with_table(table.clone()),
            has_preferences: table.is_some(),
            table: table.map_or_else(OnceLock::new, OnceLock::from),
        })
    }

    /// The run's table of locations. If this call creates the table, the caller must fill it in.
    pub fn table(&self, plan: &Plan) -> &Arc<LocationTable> {
        self.table.get_or_init(|| {
            Arc::new(growth::or_unwind(LocationTable::empty(plan.lp_count, plan.threads)))
        })
    }

    /// The number of active workers on this rank.
    pub fn active(&self, plan: &Plan) -> usize {
        self.directory.workers() / plan.ranks
    }

    /// The id within this rank of the worker that has `lp`, or `None` if another rank has the LP.
    /// `lp` must be one of the model's LPs.
    #[inline]
    pub fn worker_of(&self, plan: &Plan, lp: LpId) -> Option<usize> {
        Some(self.directory.owner(lp).wrapping_sub(self.directory.worker))
            .filter(|&it| it < plan.threads)
    }

    /// The worker and slot of `lp` within this rank. It is `None` if this rank has no such LP.
    pub fn locate(&self, plan: &Plan, lp: LpId) -> Option<Location> {
        let Location { worker, slot } =
            (lp.0 < plan.lp_count).then(|| self.directory.location(lp))?;
        let worker = worker.wrapping_sub(self.directory.worker);
        (worker < plan.threads).then_some(Location { worker, slot })
    }
}
