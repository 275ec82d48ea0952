//! A run is a series of legs. In each, the first so many workers are active and keep their LPs, while
//! the others sleep. Between two legs, LPs [migrate](super::migration).

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::migration::Transfer;
use super::peer::{Kept, Peer};
use super::saving::Saver;
use super::shared::Shared;
use super::team::Team;
use super::worker::{Parked, Worker};
use super::{alone, breathing, conservative, optimistic, sequential};
use crate::gvt::Aborted;
use crate::lock::lock;
use crate::machine::{self, Line, Patience};
use crate::metrics::Activity;
use crate::model::Model;
use crate::round::{Migration, Next};
use crate::settings::Engine;

/// A leg's engine, with whatever its workers share beyond their team.
enum Scheme {
    Sequential,
    Alone,
    Conservative,
    Breathing(breathing::Horizon),
    Optimistic(optimistic::Clocks),
}

struct Leg<M: Model, J> {
    number: u64,
    team: Team<M::Event>,
    scheme: Scheme,
    /// How LPs come to their workers, in every leg but the first.
    transfer: Option<Transfer<M, J>>,
}

impl<M: Model, J> Leg<M, J> {
    fn new(
        shared: &Shared<M>,
        number: u64,
        workers: usize,
        transfer: Option<Transfer<M, J>>,
    ) -> Arc<Self> {
        let plan = shared.plan;
        let team = Team::new(shared, workers);
        let scheme = match plan.engine {
            Engine::Sequential => Scheme::Sequential,
            _ if plan.runs_alone(workers) => Scheme::Alone,
            Engine::Conservative => Scheme::Conservative,
            Engine::Breathing => Scheme::Breathing(breathing::Horizon::new(team.control.tree())),
            Engine::Optimistic => Scheme::Optimistic(optimistic::Clocks::new(plan, workers)),
        };
        Arc::new(Self { number, team, scheme, transfer })
    }
}

pub(super) struct Legs<M: Model, J> {
    first: Arc<Leg<M, J>>,
    /// `None` once the stretch is over.
    current: Mutex<Option<Arc<Leg<M, J>>>>,
    changed: Condvar,
    /// What an emulated worker sleeps on instead.
    bell: Line<()>,
}

impl<M: Model, J: Default> Legs<M, J> {
    pub fn new(shared: &Shared<M>) -> Self {
        let first = Leg::new(shared, 0, shared.seating.active, None);
        let current = Mutex::new(Some(Arc::clone(&first)));
        Self { first, current, changed: Condvar::new(), bell: Line::default() }
    }

    /// Initialises the LPs of worker `id`.
    pub fn set_up<'a>(
        &self,
        shared: &'a Shared<M>,
        id: usize,
    ) -> Result<Parked<'a, M, J>, Aborted> {
        Parked::set_up(shared, &self.first.team, id)
    }

    /// One worker's part in a stretch of the run. Also says whether it was active at the end.
    pub fn run<'a, S: Saver<M, Journal = J>>(
        &self,
        shared: &'a Shared<'a, M>,
        id: usize,
        parked: Parked<M, J>,
        kept: &mut Kept<M, S>,
    ) -> Result<(Worker<'a, M, J>, bool), Aborted> {
        // Worker 0 is always active, so when it leaves, for whatever reason, the stretch is over.
        let _wake_the_rest = (id == 0).then(|| EndOnDrop(self));
        let mut leg = Arc::clone(&self.first);
        if shared.rounds.link.is_some() {
            let tell = || {
                shared.rounds.tell_other_ranks(&shared.rounds.at_rest());
                true
            };
            leg.team.control.rendezvous.decide(id, tell)?;
        }
        let is_first = id < leg.team.workers
            && (leg.team.control.rendezvous)
                .decide(id, || shared.rounds.open_stretch(leg.team.workers))?;
        let mut worker = Worker::wake(shared, id, parked);
        // A run that tunes itself may gather its LPs before the first event.
        let mut ends_set_up = is_first && worker.result.next != Next::Continue;
        loop {
            let next = if id < leg.team.workers {
                worker = execute::<M, S>(worker, &leg, kept)?;
                let Next::Migrate(migration) = worker.result.next else {
                    return Ok((worker, true));
                };
                self.advance(shared, &leg, migration).ok_or(Aborted)?
            } else {
                worker.watch.switch(Activity::Resting);
                let Some(next) = self.await_call(id, leg.number) else {
                    return Ok((worker, false));
                };
                next
            };
            leg = next;
            let is_set_up = std::mem::replace(&mut ends_set_up, false);
            leg.transfer.as_ref().ok_or(Aborted)?.take_part(&mut worker, is_set_up)?;
        }
    }

    /// The leg after `old`. The first worker to ask for it makes it.
    fn advance(
        &self,
        shared: &Shared<M>,
        old: &Leg<M, J>,
        migration: Migration,
    ) -> Option<Arc<Leg<M, J>>> {
        self.bell.write();
        // The caller still holds the old leg, so nothing is dropped under the lock.
        let mut current = lock(&self.current);
        let current = current.as_mut()?;
        if current.number == old.number {
            let transfer = Transfer::new(shared, old.team.workers, migration);
            *current = Leg::new(shared, old.number + 1, transfer.workers, Some(transfer));
            if current.team.workers > old.team.workers {
                self.changed.notify_all();
            }
        }
        Some(Arc::clone(current))
    }

    /// Sleeps until a leg after `number` needs worker `id`, or the stretch is over.
    fn await_call(&self, id: usize, number: u64) -> Option<Arc<Leg<M, J>>> {
        let sleeps = |current: &mut Option<Arc<Leg<M, J>>>| {
            current.as_ref().is_some_and(|leg| leg.number == number || id >= leg.team.workers)
        };
        // An emulated worker cannot block the thread that all of them share.
        let mut patience = Patience::new(false);
        while machine::is_emulated() && {
            self.bell.read();
            sleeps(&mut lock(&self.current))
        } {
            patience.wait();
        }
        let current = self.changed.wait_while(lock(&self.current), sleeps);
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Runs the leg's engine. Unless the run is over, every LP is then at GVT and no mail is in flight.
fn execute<'a, M: Model, S: Saver<M>>(
    mut worker: Worker<'a, M, S::Journal>,
    leg: &Leg<M, S::Journal>,
    kept: &mut Kept<M, S>,
) -> Result<Worker<'a, M, S::Journal>, Aborted> {
    if let Scheme::Sequential = leg.scheme {
        return sequential::run(&mut worker).map(|()| worker);
    }
    let mut peer = Peer::<M, S>::new(worker, &leg.team, std::mem::replace(kept, Kept::new()));
    match &leg.scheme {
        Scheme::Alone => alone::run(&mut peer),
        Scheme::Breathing(horizon) => breathing::run(&mut peer, horizon),
        Scheme::Optimistic(clocks) => optimistic::run(&mut peer, clocks),
        Scheme::Sequential | Scheme::Conservative => conservative::run(&mut peer),
    }?;
    peer.leave(kept)
}

struct EndOnDrop<'a, M: Model, J>(&'a Legs<M, J>);

impl<M: Model, J> Drop for EndOnDrop<'_, M, J> {
    fn drop(&mut self) {
        self.0.bell.write();
        let last = lock(&self.0.current).take();
        self.0.changed.notify_all();
        drop(last);
    }
}
