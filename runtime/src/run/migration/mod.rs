//! Moves LPs between workers, for a change in their number and for work stealing alike.
//!
//! It happens between two phases: every LP is at GVT and no mail is in flight, so an LP is just its
//! state and its pending events. Workers pack those that leave into [`Bundle`]s, the bundles change
//! hands, and all unpack what they got. Only the choice of what goes where differs.

mod bundle;
mod steal;

use std::sync::Mutex;

use crate::base::{LpId, lock};
use crate::control::{LoadMeter, Migration};
use crate::gvt::{Aborted, Barrier, Tree};
use crate::mapping::{Location, LocationTable};
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{Shared, Worker};
use bundle::Bundle;
use steal::StealQueues;

/// One migration. The workers of the phases before and after it take part.
pub(crate) struct Transfer<M: Model, J> {
    /// The active workers afterwards.
    pub workers: usize,
    barrier: Barrier,
    route: Route<M, J>,
}

enum Route<M: Model, J> {
    /// The bundles addressed to each worker.
    Mapping(Vec<Mutex<Vec<Bundle<M, J>>>>),
    Stealing(StealQueues<M, J>),
}

impl<M: Model, J> Transfer<M, J> {
    pub fn new(shared: &Shared<M>, workers_before: usize, migration: Migration) -> Self {
        let (workers, route) = match migration {
            Migration::Resize(workers) => {
                (workers, Route::Mapping((0..workers).map(|_| Mutex::default()).collect()))
            }
            Migration::Steal => (workers_before, Route::Stealing(StealQueues::new())),
        };
        let parties = workers.max(workers_before);
        let crowded = shared.plan.is_crowded(parties);
        let tree = Tree::new(&shared.domains[..parties]);
        Self { workers, barrier: Barrier::new(tree, crowded, shared.abort.clone(), None), route }
    }

    /// Returns when every LP has its seat, and the next phase is open. What `is_set_up` is not counted.
    #[cold]
    pub fn take_part(&self, worker: &mut Worker<M, J>, is_set_up: bool) -> Result<(), Aborted> {
        let (shared, id) = (worker.shared, worker.id);
        worker.stopwatch.switch(Activity::Gvt);
        let mapping = shared.mapping(self.workers, id);
        let has_preferences = shared.lp_mapping.has_preferences && self.workers > 1;
        // A resting worker's directory is stale, but it has no LPs to look up.
        let mut ids: Vec<LpId> =
            worker.partition.directory.members().take(worker.partition.lps.len()).collect();

        let (arrivals, has_table) = match &self.route {
            Route::Mapping(addressed) => {
                let leaves_for = |_, lp: LpId| {
                    let preference = has_preferences
                        .then(|| shared.plan.preferred_worker(shared.model, lp, self.workers))
                        .flatten();
                    let owner = preference
                        .map_or_else(|| mapping.owner(lp), |preference| preference % self.workers);
                    (owner != id).then_some(owner)
                };
                for (owner, bundle) in bundle::pack(&mut worker.partition, &mut ids, leaves_for) {
                    lock(&addressed[owner]).push(bundle);
                }
                self.barrier.meet(id)?;
                let arrivals = addressed.get(id).map(|own| std::mem::take(&mut *lock(own)));
                let arrivals = arrivals.unwrap_or_default();
                worker.partition.counters.migrated += arrivals.iter().map(Bundle::len).sum::<u64>();
                (arrivals, has_preferences)
            }
            Route::Stealing(queues) => (queues.trade(worker, &mut ids, &self.barrier)?, true),
        };
        bundle::unpack(&mut worker.partition, &mut ids, arrivals);

        let locations = has_table.then(|| {
            shared.lp_mapping.table.get_or_init(|| LocationTable::empty(shared.plan.lp_count))
        });
        if let Some(locations) = locations {
            ids.iter()
                .enumerate()
                .for_each(|(slot, &lp)| locations.set(lp, Location { worker: id, slot }));
        }
        worker.partition.directory = mapping.with_table(locations);
        if is_set_up {
            worker.stopwatch.reset(Activity::Gvt);
            worker.partition.counters.migrated = 0;
        }
        worker.load_meter = LoadMeter::new(worker.stopwatch.stamp(worker.partition.counters));
        shared.rounds.phase_reports.file(id, worker.report_at_rest());
        self.barrier.decide(id, || {
            shared.rounds.open_phase(self.workers);
            true
        })?;
        if id < self.workers {
            worker.result = shared.rounds.result();
        }
        Ok(())
    }
}
