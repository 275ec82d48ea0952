//! A run's workers between two stretches, and all that can be done with their LPs then. The trait hides
//! how they save state.

use std::sync::Mutex;
use std::time::Instant;

use super::declared::Growth;
use super::gather::gather;
use super::guard::quietly;
use super::launch::{Launch, Stopped};
use super::legs::Legs;
use super::lp::Lp;
use super::partition::Partition;
use super::peer::Kept;
use super::saving::Saver;
use super::shared::Shared;
use super::state::RunState;
use super::summary::WorkerTotals;
use super::team::Message;
use super::worker::Parked;
use crate::cluster::Coding;
use crate::error::Error;
use crate::event::Event;
use crate::gvt::Aborted;
use crate::lock::lock;
use crate::metrics::Tally;
use crate::model::Model;
use crate::pending::Pending;
use crate::placement::{Directory, Seat};

/// Pending events, in no order.
pub(crate) type Events<'a, E> = Box<dyn Iterator<Item = &'a Event<E>> + 'a>;

pub(crate) trait Workers<S, E>: Send {
    fn lp_bytes(&self) -> usize;
    /// Has threads initialise the LPs unless there are some, and then run them.
    fn launch(&mut self, launch: Launch, mail: Option<Coding<Message<E>>>) -> Stopped;
    fn totals(&self) -> Vec<WorkerTotals>;
    /// The sum over the workers of this rank.
    fn tally(&self) -> Tally;

    /// Makes empty workers, which then adopt their LPs in the order of their ids.
    fn prepare(&mut self, state: &RunState) -> Result<(), Error>;
    /// Both return the memory that has been added.
    fn adopt_lp(&mut self, worker: usize, lp: Lp<S>) -> u64;
    fn adopt_event(&mut self, worker: usize, event: Event<E>) -> u64;

    fn lp(&self, seat: Seat) -> Lp<&S>;
    fn update(&mut self, seat: Seat, change: &mut dyn FnMut(&mut S));
    fn events(&self) -> Events<'_, E>;
    fn into_states(self: Box<Self>, state: &RunState) -> Result<Vec<S>, Error>;
}

/// [`workers`], compiled for one way of saving state.
pub(crate) type MakeWorkers<M> =
    for<'m> fn(&'m M) -> Box<dyn Workers<<M as Model>::State, <M as Model>::Event> + 'm>;

pub(crate) fn workers<'m, M: Model, S: Saver<M>>(
    model: &'m M,
) -> Box<dyn Workers<M::State, M::Event> + 'm> {
    Box::new(Saving::<M, S> { model, all: Vec::new() })
}

struct Saving<'m, M: Model, S: Saver<M>> {
    model: &'m M,
    all: Vec<Member<'m, M, S>>,
}

struct Member<'m, M: Model, S: Saver<M>> {
    parked: Parked<'m, M, S::Journal>,
    kept: Kept<M, S>,
    cpu: Option<usize>,
    /// When it stopped, unless it was resting.
    finished_at: Option<Instant>,
}

impl<'m, M: Model, S: Saver<M>> Member<'m, M, S> {
    fn new(parked: Parked<'m, M, S::Journal>) -> Self {
        Self { parked, kept: Kept::new(), cpu: None, finished_at: None }
    }

    /// Takes worker `id` through a stretch. Also returns how many workers its directory then has, and
    /// whether it has a table.
    fn run(
        member: Option<Self>,
        model: &'m M,
        (shared, legs): (&Shared<M>, &Legs<M, S::Journal>),
        id: usize,
        only_sets_up: bool,
    ) -> Result<(Self, Option<(usize, bool)>), Aborted> {
        let Self { parked, mut kept, .. } = match member {
            Some(member) => member,
            None => Self::new(legs.set_up(shared, id)?.rebind(model, shared.mapping(1, id))),
        };
        if only_sets_up {
            return Ok((Self::new(parked), None));
        }
        let (worker, is_active) = legs.run(shared, id, parked, &mut kept)?;
        let seating = (
            worker.part.directory.workers() / shared.plan.ranks,
            worker.part.directory.has_table(),
        );
        let (mut parked, now) = worker.park(model);
        if !shared.rounds.stretch.pauses {
            // Freed by all at once, and before the states are gathered.
            parked.part.pending = Pending::new(0);
        }
        Ok((Self { parked, kept, cpu: None, finished_at: is_active.then_some(now) }, Some(seating)))
    }
}

impl<M: Model, S: Saver<M>> Workers<M::State, M::Event> for Saving<'_, M, S> {
    fn lp_bytes(&self) -> usize {
        size_of::<Lp<M::State, S::Journal>>()
    }

    fn launch(&mut self, launch: Launch, mail: Option<Coding<Message<M::Event>>>) -> Stopped {
        let Launch { seating, rounds, threads, only_sets_up } = launch;
        let (plan, shared) =
            (rounds.plan, Shared::new(self.model, rounds, seating, &threads, mail));
        for (id, member) in self.all.iter_mut().enumerate() {
            shared.rounds.at_leg.file(id, member.parked.report());
        }
        let mut members = self.all.drain(..);
        let places: Vec<_> = (0..plan.threads).map(|_| Mutex::new(members.next())).collect();
        drop(members);
        let (model, legs, reseated) = (self.model, Legs::new(&shared), Mutex::new(None));
        let work = |id: usize, cpu| {
            let member = lock(&places[id]).take();
            match quietly(|| Member::run(member, model, (&shared, &legs), id, only_sets_up)) {
                Ok(Ok((member, seating))) => {
                    *lock(&places[id]) = Some(Member { cpu, ..member });
                    if id == 0 {
                        *lock(&reseated) = seating;
                    }
                }
                Ok(Err(Aborted)) => {}
                Err(error) => _ = shared.abort(error),
            }
        };
        threads.run(plan, &work, &|error| _ = shared.abort(error));
        // Mail may be left in it, whose `Drop` is the model's.
        quietly(|| drop(legs)).unwrap_or_else(|error| shared.fail(error));
        self.all.extend(places.iter().filter_map(|place| lock(place).take()));
        let (failure, reseated) = (shared.failure(), lock(&reseated).take());
        Stopped { failure, reseated, decisions: shared.rounds.into_decisions() }
    }

    fn totals(&self) -> Vec<WorkerTotals> {
        let all = self.all.iter();
        all.map(|Member { parked, cpu, finished_at, .. }| WorkerTotals {
            lps: parked.part.lps.len(),
            cpu: *cpu,
            tally: parked.part.tally,
            seconds: parked.watch.split(&parked.part.tally),
            rollback_depth: parked.rollback_depth.counts(),
            timeline: parked.watch.timeline.clone(),
            latest_commit: parked.part.latest_commit,
            halt: parked.part.effects.halts.bound(),
            finished_at: *finished_at,
        })
        .collect()
    }

    fn tally(&self) -> Tally {
        self.all.iter().map(|member| member.parked.part.tally).sum()
    }

    fn prepare(&mut self, RunState { plan, seating, cut, .. }: &RunState) -> Result<(), Error> {
        for id in 0..plan.threads {
            let mut part = Partition::empty(self.model, plan, seating.directory(plan, id))?;
            part.inherit(cut.latest, cut.halt);
            let placeholder = Directory::new(plan.mapping, plan.lp_count, 1, id);
            self.all.push(Member::new(Parked::new(part.rebind(self.model, placeholder))));
        }
        Ok(())
    }

    fn adopt_lp(&mut self, worker: usize, lp: Lp<M::State>) -> u64 {
        self.all[worker].parked.part.adopt_lp(lp)
    }

    fn adopt_event(&mut self, worker: usize, event: Event<M::Event>) -> u64 {
        self.all[worker].parked.part.adopt_event(event)
    }

    fn lp(&self, seat: Seat) -> Lp<&M::State> {
        self.all[seat.worker].parked.part.lps[seat.slot].detach(|state| state)
    }

    fn update(&mut self, seat: Seat, change: &mut dyn FnMut(&mut M::State)) {
        let Member { parked: Parked { part, .. }, kept, .. } = &mut self.all[seat.worker];
        let lp = &mut part.lps[seat.slot];
        kept.saver.forget(self.model, &mut lp.journal);
        let mut growth = Growth::begin(self.model, &lp.state);
        change(&mut lp.state);
        growth.end(self.model, &lp.state);
        part.tally.declare(growth.net());
    }

    fn events(&self) -> Events<'_, M::Event> {
        Box::new(self.all.iter().flat_map(
            |Member { parked: Parked { part, .. }, kept, .. }| {
                let survives = kept.survivors();
                let events = part.pending.iter().filter(move |event| survives(event));
                events.filter(|event| !part.effects.timers.is_cancelled(event))
            },
        ))
    }

    fn into_states(self: Box<Self>, state: &RunState) -> Result<Vec<M::State>, Error> {
        let tables = self.all.into_iter().map(|member| member.parked.part.lps).collect();
        gather(tables, state.seating.directory(&state.plan, 0), &state.plan.provision)
    }
}
