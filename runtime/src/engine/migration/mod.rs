//! Moves LPs between workers, for a change in their number and for work stealing alike.
//!
//! It happens between two legs: every LP is at GVT and no mail is in flight, so an LP is just its
//! state and its pending events. Workers pack those that leave into [`Bundle`]s, the bundles change
//! hands, and all unpack what they got. Only the choice of what goes where differs.

mod bundle;
mod steal;

use std::sync::Mutex;

use super::shared::Shared;
use super::worker::Worker;
use crate::gvt::{Aborted, Rendezvous, Tree};
use crate::lock::lock;
use crate::metrics::Activity;
use crate::model::{LpId, Model};
use crate::placement::{Seat, SeatTable};
use crate::round::{LoadMeter, Migration};
use bundle::Bundle;
use steal::StealQueues;

/// One migration. The workers of the legs before and after it take part.
pub(super) struct Transfer<M: Model, J> {
    /// The active workers afterwards.
    pub workers: usize,
    rendezvous: Rendezvous,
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
        Self {
            workers,
            rendezvous: Rendezvous::new(tree, crowded, shared.abort.clone(), None),
            route,
        }
    }

    /// Returns when every LP has its seat, and the next leg is open. What `is_set_up` is not counted.
    #[cold]
    pub fn take_part(&self, worker: &mut Worker<M, J>, is_set_up: bool) -> Result<(), Aborted> {
        let (shared, id) = (worker.shared, worker.id);
        worker.watch.switch(Activity::Gvt);
        let mapping = shared.mapping(self.workers, id);
        let has_wishes = shared.seating.has_wishes && self.workers > 1;
        // A resting worker's directory is stale, but it has no LPs to look up.
        let mut ids: Vec<LpId> =
            worker.part.directory.members().take(worker.part.lps.len()).collect();

        let (arrivals, has_table) = match &self.route {
            Route::Mapping(addressed) => {
                let leaves_for = |_, lp: LpId| {
                    let wish = has_wishes
                        .then(|| shared.plan.wish(shared.model, lp, self.workers))
                        .flatten();
                    let owner = wish.map_or_else(|| mapping.owner(lp), |wish| wish % self.workers);
                    (owner != id).then_some(owner)
                };
                for (owner, bundle) in bundle::pack(&mut worker.part, &mut ids, leaves_for) {
                    lock(&addressed[owner]).push(bundle);
                }
                self.rendezvous.meet(id)?;
                let arrivals = addressed.get(id).map(|own| std::mem::take(&mut *lock(own)));
                let arrivals = arrivals.unwrap_or_default();
                worker.part.tally.migrated += arrivals.iter().map(Bundle::len).sum::<u64>();
                (arrivals, has_wishes)
            }
            Route::Stealing(queues) => (queues.trade(worker, &mut ids, &self.rendezvous)?, true),
        };
        bundle::unpack(&mut worker.part, &mut ids, arrivals);

        let seats = has_table
            .then(|| shared.seating.table.get_or_init(|| SeatTable::empty(shared.plan.lp_count)));
        if let Some(seats) = seats {
            ids.iter().enumerate().for_each(|(slot, &lp)| seats.set(lp, Seat { worker: id, slot }));
        }
        worker.part.directory = mapping.with_table(seats);
        if is_set_up {
            worker.watch.reset(Activity::Gvt);
            worker.part.tally.migrated = 0;
        }
        worker.load_meter = LoadMeter::new(worker.watch.stamp(worker.part.tally));
        shared.rounds.at_leg.file(id, worker.report_at_rest());
        self.rendezvous.decide(id, || {
            shared.rounds.open_leg(self.workers);
            true
        })?;
        if id < self.workers {
            worker.result = shared.rounds.result();
        }
        Ok(())
    }
}
