//! Moves LPs between workers, when their number changes and when work is stolen.
//!
//! A migration happens between two phases. Every LP is then at GVT and no mail is in flight, so an LP is just
//! its state and its pending events. Workers pack the LPs that leave into bundles, the bundles change hands,
//! and each worker unpacks what it got. The two kinds of migration differ only in which LP goes where.

mod migrant;
mod steal;

use std::sync::{Arc, Mutex};

use super::lp_mapping::LpMapping;
use crate::base::{LpId, lock};
use crate::control::{LoadMeter, Migration};
use crate::gvt::{Aborted, Barrier, Tree};
use crate::mapping::{Directory, Location};
use crate::outcome::Activity;
use crate::worker::Shared;
use migrant::Manifest;
pub(crate) use migrant::Migrant;
use steal::StealQueues;

/// One migration. The workers of the phases before and after it take part.
pub(crate) struct Transfer {
    /// The number of active workers afterwards.
    pub workers: usize,
    barrier: Barrier,
    route: Route,
}

/// How the bundles find their new workers.
enum Route {
    /// Each LP goes where the mapping puts it. This has the bundles that are addressed to each worker.
    Mapping(Vec<Mutex<Vec<Manifest>>>),
    Stealing(StealQueues),
}

impl Transfer {
    pub fn new(shared: &Shared, workers_before: usize, migration: Migration) -> Self {
        let (workers, route) = match migration {
            Migration::Resize(workers) => {
                (workers, Route::Mapping((0..workers).map(|_| Mutex::default()).collect()))
            }
            Migration::Steal => (workers_before, Route::Stealing(StealQueues::default())),
        };
        let parties = workers.max(workers_before);
        let (tree, is_crowded) =
            (Tree::new(&shared.domains[..parties]), shared.plan.is_crowded(parties));
        Self { workers, barrier: Barrier::new(tree, is_crowded, shared.abort.clone(), None), route }
    }

    /// Returns when every LP has its new place, and the next phase is open. A migration that `is_set_up`
    /// comes before the first event, and is not counted in the run's statistics.
    pub fn take_part(
        &self,
        mut migrant: Migrant,
        lp_mapping: &LpMapping,
        is_set_up: bool,
    ) -> Result<(), Aborted> {
        let Migrant { id, shared, model, .. } = migrant;
        let (plan, workers) = (shared.plan, self.workers);
        let formula = Directory::new(plan.mapping, plan.lp_count, workers, id);
        let has_preferences = lp_mapping.has_preferences && workers > 1;
        let (arrivals, needs_table) = match &self.route {
            Route::Mapping(addressed) => {
                let leaves_for = |_, lp: LpId| {
                    let preferred =
                        has_preferences.then(|| plan.preferred_worker(model, lp, workers));
                    let owner =
                        preferred.flatten().map_or_else(|| formula.owner(lp), |it| it % workers);
                    (owner != id).then_some(owner)
                };
                for (owner, manifest) in migrant.pack(leaves_for) {
                    lock(&addressed[owner]).push(manifest);
                }
                self.barrier.meet(id)?;
                let arrivals =
                    addressed.get(id).map_or(Vec::new(), |own| std::mem::take(&mut *lock(own)));
                migrant.worker.counters().migrated +=
                    arrivals.iter().map(|it| it.lps.len() as u64).sum::<u64>();
                (arrivals, has_preferences)
            }
            Route::Stealing(queues) => (queues.trade(&mut migrant, &self.barrier)?, true),
        };
        migrant.unpack(arrivals);

        let Migrant { worker, lps, .. } = migrant;
        let table = needs_table.then(|| Arc::clone(lp_mapping.table(plan)));
        if let Some(table) = &table {
            lps.iter()
                .enumerate()
                .for_each(|(slot, &lp)| table.set(lp, Location { worker: id, slot }));
        }
        *worker.directory() = formula.with_table(table);
        if is_set_up {
            worker.meters().stopwatch.reset(Activity::Gvt);
            worker.counters().migrated = 0;
        }
        let (counters, meters) = (*worker.counters(), worker.meters());
        meters.load = LoadMeter::new(meters.stopwatch.stamp(counters));
        shared.rounds.phase_reports.file(id, worker.report(plan));
        let open_next = || {
            shared.rounds.open_phase(workers);
            true
        };
        self.barrier.decide(id, open_next).map(drop)
    }
}
