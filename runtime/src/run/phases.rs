//! A run is a series of phases. In each, the first so many workers are active and keep their LPs, while
//! the others sleep. Between two phases, LPs [migrate](super::migration).

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::migration::Transfer;
use crate::base::lock;
use crate::control::{Migration, Next};
use crate::engine::{alone, breathing, conservative, optimistic, sequential};
use crate::gvt::Aborted;
use crate::machine;
use crate::machine::{Backoff, Line};
use crate::model::Model;
use crate::outcome::Activity;
use crate::settings::Engine;
use crate::worker::{Kept, Parked, Peer, Saver, Shared, Team, Worker};

/// A phase's engine, with whatever its workers share beyond their team.
enum Scheme {
    Sequential,
    Alone,
    Conservative,
    Breathing(breathing::Horizon),
    Optimistic(optimistic::Coordination),
}

struct Phase<M: Model, J> {
    number: u64,
    team: Team<M::Event>,
    scheme: Scheme,
    /// How LPs come to their workers, in every phase but the first.
    transfer: Option<Transfer<M, J>>,
}

impl<M: Model, J> Phase<M, J> {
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
            Engine::Optimistic => Scheme::Optimistic(optimistic::Coordination::new(plan, workers)),
        };
        Arc::new(Self { number, team, scheme, transfer })
    }
}

pub(crate) struct Phases<M: Model, J> {
    first: Arc<Phase<M, J>>,
    /// `None` once the stretch is over.
    current: Mutex<Option<Arc<Phase<M, J>>>>,
    changed: Condvar,
    /// What an emulated worker sleeps on instead.
    bell: Line<()>,
}

impl<M: Model, J: Default> Phases<M, J> {
    pub fn new(shared: &Shared<M>) -> Self {
        let first = Phase::new(shared, 0, shared.lp_mapping.active, None);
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
        let mut phase = Arc::clone(&self.first);
        if shared.rounds.link.is_some() {
            let tell = || {
                shared.rounds.tell_other_ranks(&shared.rounds.at_rest());
                true
            };
            phase.team.control.barrier.decide(id, tell)?;
        }
        let is_first = id < phase.team.workers
            && (phase.team.control.barrier)
                .decide(id, || shared.rounds.open_advance(phase.team.workers))?;
        let mut worker = Worker::wake(shared, id, parked);
        // A run that tunes itself may gather its LPs before the first event.
        let mut ends_set_up = is_first && worker.result.next != Next::Continue;
        loop {
            let next = if id < phase.team.workers {
                worker = execute::<M, S>(worker, &phase, kept)?;
                let Next::Migrate(migration) = worker.result.next else {
                    return Ok((worker, true));
                };
                self.advance(shared, &phase, migration).ok_or(Aborted)?
            } else {
                worker.stopwatch.switch(Activity::Resting);
                let Some(next) = self.await_call(id, phase.number) else {
                    return Ok((worker, false));
                };
                next
            };
            phase = next;
            let is_set_up = std::mem::replace(&mut ends_set_up, false);
            phase.transfer.as_ref().ok_or(Aborted)?.take_part(&mut worker, is_set_up)?;
        }
    }

    /// The phase after `old`. The first worker to ask for it makes it.
    fn advance(
        &self,
        shared: &Shared<M>,
        old: &Phase<M, J>,
        migration: Migration,
    ) -> Option<Arc<Phase<M, J>>> {
        self.bell.write();
        // The caller still holds the old phase, so nothing is dropped under the lock.
        let mut current = lock(&self.current);
        let current = current.as_mut()?;
        if current.number == old.number {
            let transfer = Transfer::new(shared, old.team.workers, migration);
            *current = Phase::new(shared, old.number + 1, transfer.workers, Some(transfer));
            if current.team.workers > old.team.workers {
                self.changed.notify_all();
            }
        }
        Some(Arc::clone(current))
    }

    /// Sleeps until a phase after `number` needs worker `id`, or the stretch is over.
    fn await_call(&self, id: usize, number: u64) -> Option<Arc<Phase<M, J>>> {
        let sleeps = |current: &mut Option<Arc<Phase<M, J>>>| {
            current.as_ref().is_some_and(|phase| phase.number == number || id >= phase.team.workers)
        };
        // An emulated worker cannot block the thread that all of them share.
        let mut backoff = Backoff::new(false);
        while machine::is_emulated() && {
            self.bell.read();
            sleeps(&mut lock(&self.current))
        } {
            backoff.wait();
        }
        let current = self.changed.wait_while(lock(&self.current), sleeps);
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Runs the phase's engine. Unless the run is over, every LP is then at GVT and no mail is in flight.
fn execute<'a, M: Model, S: Saver<M>>(
    mut worker: Worker<'a, M, S::Journal>,
    phase: &Phase<M, S::Journal>,
    kept: &mut Kept<M, S>,
) -> Result<Worker<'a, M, S::Journal>, Aborted> {
    if let Scheme::Sequential = phase.scheme {
        return sequential::run(&mut worker).map(|()| worker);
    }
    let mut peer = Peer::<M, S>::new(worker, &phase.team, std::mem::replace(kept, Kept::new()));
    match &phase.scheme {
        Scheme::Alone => alone::run(&mut peer),
        Scheme::Breathing(horizon) => breathing::run(&mut peer, horizon),
        Scheme::Optimistic(coordination) => optimistic::run(&mut peer, coordination),
        Scheme::Sequential | Scheme::Conservative => conservative::run(&mut peer),
    }?;
    peer.leave(kept)
}

struct EndOnDrop<'a, M: Model, J>(&'a Phases<M, J>);

impl<M: Model, J> Drop for EndOnDrop<'_, M, J> {
    fn drop(&mut self) {
        self.0.bell.write();
        let last = lock(&self.0.current).take();
        self.0.changed.notify_all();
        drop(last);
    }
}
