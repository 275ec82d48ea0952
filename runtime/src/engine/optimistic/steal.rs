//! Moves LPs from overloaded workers to underloaded ones.
//!
//! It happens at a safe point: every worker has rolled back to GVT and no message is in flight, so
//! an LP is just its state and its pending events. Overloaded workers put their surplus on their
//! deques in groups, underloaded ones steal until they are level, and what is left goes back.

use std::sync::Mutex;

use crossbeam_deque::{Steal, Stealer, Worker as Deque};

use crate::engine::lp::Lp;
use crate::engine::saving::Saver;
use crate::engine::worker::Worker;
use crate::event::Event;
use crate::gvt::{Aborted, deliver_all};
use crate::metrics::Activity;
use crate::model::{LpId, Model};
use crate::placement::{Seat, SeatTable};
use crate::sync::lock;

/// The groups that a worker's surplus is cut into, so that thieves can share it.
const GROUPS: f64 = 16.0;

struct Migrant<M: Model, J> {
    id: LpId,
    lp: Lp<M::State, J>,
    latest_commit: Option<f64>,
}

struct Group<M: Model, J> {
    /// As a share of the mean worker's load.
    load: f64,
    migrants: Vec<Migrant<M, J>>,
    events: Vec<Event<M::Event>>,
}

/// The deques on offer in the present migration.
pub(in crate::engine) struct Market<M: Model, J>(Mutex<Vec<Stealer<Group<M, J>>>>);

impl<M: Model, J> Market<M, J> {
    pub fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }
}

#[inline]
pub(super) fn rebalance_if_told<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
) -> Result<(), Aborted> {
    if worker.verdict.rebalance { rebalance(worker) } else { Ok(()) }
}

#[cold]
fn rebalance<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Aborted> {
    let (crew, gvt) = (worker.crew, worker.verdict.gvt);
    let (rendezvous, market) = (&crew.control.rendezvous, &crew.market.0);
    worker.watch.switch(Activity::Gvt);
    if let Some(partners) = &crew.partners {
        partners.release(worker.id);
    }
    worker.roll_back_all(gvt, true);
    worker.commit_below(gvt);
    deliver_all(&crew.control, worker)?;
    worker.purge_cancelled();
    let old = worker.part.directory;
    let seats = crew.seats.get_or_init(|| SeatTable::new(old.lps().map(|lp| old.seat(lp))));
    worker.part.directory = crew.directory(worker.id);

    let mut load = crew.ledger.load(worker.id);
    let deque = Deque::new_fifo();
    if load > 1.0 {
        surplus(worker, load).into_iter().for_each(|group| deque.push(group));
        lock(market).push(deque.stealer());
    }
    rendezvous.meet()?;

    let victims = lock(market).clone();
    for victim in victims.iter().cycle().skip(worker.id).take(victims.len()) {
        while load < 1.0 {
            match victim.steal() {
                Steal::Success(group) => {
                    load += group.load;
                    worker.part.tally.migrated += group.migrants.len() as u64;
                    settle(worker, seats, group);
                }
                Steal::Retry => {}
                Steal::Empty => break,
            }
        }
    }
    rendezvous.meet()?;

    lock(market).clear();
    while let Some(group) = deque.pop() {
        settle(worker, seats, group);
    }
    worker.part.pending.retune();
    rendezvous.meet()
}

/// Takes LPs worth the load above 1 off the end of the worker's table, so the others keep their slots.
/// An LP's part of the worker's load is taken to be its part of the worker's events.
fn surplus<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    load: f64,
) -> Vec<Group<M, S::Journal>> {
    let part = &mut worker.part;
    let directory = part.directory;
    let mut ids: Vec<LpId> = directory.members().collect();
    ids.sort_unstable_by_key(|&id| directory.slot(id));
    let weight = |lp: &Lp<M::State, S::Journal>| f64::from(lp.executed) + 1.0;
    let load_per_weight = load / part.lps.iter().map(weight).sum::<f64>();

    let (mut groups, mut group_of) = (Vec::<Group<M, S::Journal>>::new(), Vec::new());
    let mut left = load - 1.0;
    while let Some(mut lp) = part.lps.pop_if(|lp| weight(lp) * load_per_weight < 1.5 * left) {
        if groups.last().is_none_or(|group| group.load > (load - 1.0) / GROUPS) {
            groups.push(Group { load: 0.0, migrants: Vec::new(), events: Vec::new() });
        }
        group_of.push(groups.len() - 1);
        let group = groups.last_mut().expect("one was just made");
        left -= weight(&lp) * load_per_weight;
        group.load += weight(&lp) * load_per_weight;
        worker.saver.shed(&mut lp.journal);
        group.migrants.push(Migrant {
            id: ids[part.lps.len()],
            lp,
            latest_commit: part.lp_commits.pop(),
        });
    }
    part.pending.sift(|event| match group_of.get(ids.len() - 1 - directory.slot(event.to)) {
        Some(&group) => {
            groups[group].events.push(event);
            None
        }
        None => Some(event),
    });
    groups
}

fn settle<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    seats: &SeatTable,
    group: Group<M, S::Journal>,
) {
    let part = &mut worker.part;
    for migrant in group.migrants {
        seats.set(migrant.id, Seat { worker: worker.id, slot: part.lps.len() });
        part.lps.push(migrant.lp);
        part.lp_commits.extend(migrant.latest_commit);
    }
    group.events.into_iter().for_each(|event| part.pending.push(event));
}
