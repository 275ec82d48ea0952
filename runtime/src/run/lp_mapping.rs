//! Which worker has each LP, over the whole life of a run.

use std::sync::{Arc, OnceLock};

use crate::base::LpId;
use crate::error::Error;
use crate::mapping::{Directory, Location, LocationTable};
use crate::model::AnyModel;
use crate::plan::Plan;

pub(crate) struct LpMapping {
    /// The mapping as the first worker of this rank saw it when the last advance ended.
    pub directory: Directory,
    /// Whether the model, or its traffic, chooses the worker of any LP.
    pub has_preferences: bool,
    /// The one table that the run uses whenever no formula describes its mapping. A run with preferences
    /// has it from the start, and any other run makes it when LPs are first stolen.
    table: OnceLock<Arc<LocationTable>>,
}

impl LpMapping {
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

    pub fn table(&self, plan: &Plan) -> &Arc<LocationTable> {
        self.table.get_or_init(|| Arc::new(LocationTable::empty(plan.lp_count)))
    }

    /// The number of workers of this rank that have LPs, or may have.
    pub fn active(&self, plan: &Plan) -> usize {
        self.directory.workers() / plan.ranks
    }

    /// The worker of this rank that has `lp`, which must be one of the model's LPs.
    #[inline]
    pub fn worker_of(&self, plan: &Plan, lp: LpId) -> Option<usize> {
        Some(self.directory.owner(lp).wrapping_sub(self.directory.worker))
            .filter(|&it| it < plan.threads)
    }

    /// Where `lp` is among the workers of this rank. It is `None` if the rank has no such LP.
    pub fn locate(&self, plan: &Plan, lp: LpId) -> Option<Location> {
        let Location { worker, slot } =
            (lp.0 < plan.lp_count).then(|| self.directory.location(lp))?;
        let worker = worker.wrapping_sub(self.directory.worker);
        (worker < plan.threads).then_some(Location { worker, slot })
    }
}
