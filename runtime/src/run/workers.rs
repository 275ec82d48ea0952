//! A run's workers between two stretches, and all that can be done with their LPs then. The trait hides
//! how they save state.

use std::sync::Mutex;
use std::time::Instant;

use super::gather::gather;
use super::launch::{Launch, Stopped};
use super::phases::Phases;
use super::results::WorkerTotals;
use super::state::RunState;
use crate::base::lock;
use crate::cluster::Coding;
use crate::error::Error;
use crate::event::Event;
use crate::gvt::Aborted;
use crate::mapping::{Directory, Location};
use crate::model::Model;
use crate::outcome::Counters;
use crate::pending::Pending;
use crate::worker::{
    EveryEvent, HeapChange, Kept, Lp, Message, Parked, Partition, Periodic, Saver, Shared, quietly,
};

/// Pending events, in no order.
pub(crate) type Events<'a, E> = Box<dyn Iterator<Item = &'a Event<E>> + 'a>;

pub(crate) trait Workers<S, E>: Send {
    fn lp_bytes(&self) -> usize;
    /// Has threads initialise the LPs unless there are some, and then run them.
    fn launch(&mut self, launch: Launch, mail: Option<Coding<Message<E>>>) -> Stopped;
    fn totals(&self) -> Vec<WorkerTotals>;
    /// The sum over the workers of this rank.
    fn counters(&self) -> Counters;

    /// Makes empty workers, which then adopt their LPs in the order of their ids.
    fn prepare(&mut self, state: &RunState) -> Result<(), Error>;
    /// Both return the memory that has been added.
    fn adopt_lp(&mut self, worker: usize, lp: Lp<S>) -> u64;
    fn adopt_event(&mut self, worker: usize, event: Event<E>) -> u64;

    fn lp(&self, location: Location) -> Lp<&S>;
    fn update(&mut self, location: Location, change: &mut dyn FnMut(&mut S));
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
        (shared, phases): (&Shared<M>, &Phases<M, S::Journal>),
        id: usize,
        only_sets_up: bool,
    ) -> Result<(Self, Option<(usize, bool)>), Aborted> {
        let Self { parked, mut kept, .. } = match member {
            Some(member) => member,
            None => Self::new(phases.set_up(shared, id)?.rebind(model, shared.mapping(1, id))),
        };
        if only_sets_up {
            return Ok((Self::new(parked), None));
        }
        let (worker, is_active) = phases.run(shared, id, parked, &mut kept)?;
        let lp_mapping = (
            worker.partition.directory.workers() / shared.plan.ranks,
            worker.partition.directory.has_table(),
        );
        let (mut parked, now) = worker.park(model);
        if !shared.rounds.advance.pauses {
            // Freed by all at once, and before the states are gathered.
            parked.partition.pending = Pending::new(0);
        }
        Ok((
            Self { parked, kept, cpu: None, finished_at: is_active.then_some(now) },
            Some(lp_mapping),
        ))
    }
}

impl<M: Model, S: Saver<M>> Workers<M::State, M::Event> for Saving<'_, M, S> {
    fn lp_bytes(&self) -> usize {
        size_of::<Lp<M::State, S::Journal>>()
    }

    fn launch(&mut self, launch: Launch, mail: Option<Coding<Message<M::Event>>>) -> Stopped {
        let Launch { lp_mapping, rounds, threads, only_sets_up } = launch;
        let (plan, shared) =
            (rounds.plan, Shared::new(self.model, rounds, lp_mapping, &threads, mail));
        for (id, member) in self.all.iter_mut().enumerate() {
            shared.rounds.phase_reports.file(id, member.parked.report());
        }
        let mut members = self.all.drain(..);
        let places: Vec<_> = (0..plan.threads).map(|_| Mutex::new(members.next())).collect();
        drop(members);
        let (model, phases, remapped) = (self.model, Phases::new(&shared), Mutex::new(None));
        let work = |id: usize, cpu| {
            let member = lock(&places[id]).take();
            match quietly(|| Member::run(member, model, (&shared, &phases), id, only_sets_up)) {
                Ok(Ok((member, lp_mapping))) => {
                    *lock(&places[id]) = Some(Member { cpu, ..member });
                    if id == 0 {
                        *lock(&remapped) = lp_mapping;
                    }
                }
                Ok(Err(Aborted)) => {}
                Err(error) => _ = shared.abort(error),
            }
        };
        threads.run(plan, &work, &|error| _ = shared.abort(error));
        // Mail may be left in it, whose `Drop` is the model's.
        quietly(|| drop(phases)).unwrap_or_else(|error| shared.fail(error));
        self.all.extend(places.iter().filter_map(|place| lock(place).take()));
        let (failure, remapped) = (shared.failure(), lock(&remapped).take());
        Stopped { failure, remapped, decisions: shared.rounds.into_decisions() }
    }

    fn totals(&self) -> Vec<WorkerTotals> {
        let all = self.all.iter();
        all.map(|Member { parked, cpu, finished_at, .. }| WorkerTotals {
            lps: parked.partition.lps.len(),
            cpu: *cpu,
            counters: parked.partition.counters,
            seconds: parked.stopwatch.split(&parked.partition.counters),
            rollback_depth: parked.rollback_depth.counts(),
            timeline: parked.stopwatch.timeline.clone(),
            latest_commit: parked.partition.latest_commit,
            halt: parked.partition.effects.halts.bound(),
            finished_at: *finished_at,
        })
        .collect()
    }

    fn counters(&self) -> Counters {
        self.all.iter().map(|member| member.parked.partition.counters).sum()
    }

    fn prepare(&mut self, RunState { plan, lp_mapping, cut, .. }: &RunState) -> Result<(), Error> {
        for id in 0..plan.threads {
            let mut partition = Partition::empty(self.model, plan, lp_mapping.directory(plan, id))?;
            partition.inherit(cut.latest, cut.halt);
            let placeholder = Directory::new(plan.mapping, plan.lp_count, 1, id);
            self.all.push(Member::new(Parked::new(partition.rebind(self.model, placeholder))));
        }
        Ok(())
    }

    fn adopt_lp(&mut self, worker: usize, lp: Lp<M::State>) -> u64 {
        self.all[worker].parked.partition.adopt_lp(lp)
    }

    fn adopt_event(&mut self, worker: usize, event: Event<M::Event>) -> u64 {
        self.all[worker].parked.partition.adopt_event(event)
    }

    fn lp(&self, location: Location) -> Lp<&M::State> {
        self.all[location.worker].parked.partition.lps[location.slot].detach(|state| state)
    }

    fn update(&mut self, location: Location, change: &mut dyn FnMut(&mut M::State)) {
        let Member { parked: Parked { partition, .. }, kept, .. } = &mut self.all[location.worker];
        let lp = &mut partition.lps[location.slot];
        kept.saver.forget(self.model, &mut lp.journal);
        let mut heap_change = HeapChange::begin(self.model, &lp.state);
        change(&mut lp.state);
        heap_change.end(self.model, &lp.state);
        partition.counters.declare(heap_change.net());
    }

    fn events(&self) -> Events<'_, M::Event> {
        Box::new(self.all.iter().flat_map(
            |Member { parked: Parked { partition, .. }, kept, .. }| {
                let survives = kept.survivors();
                let events = partition.pending.iter().filter(move |event| survives(event));
                events.filter(|event| !partition.effects.timers.is_cancelled(event))
            },
        ))
    }

    fn into_states(self: Box<Self>, state: &RunState) -> Result<Vec<M::State>, Error> {
        let tables = self.all.into_iter().map(|member| member.parked.partition.lps).collect();
        gather(tables, state.lp_mapping.directory(&state.plan, 0), &state.plan.memory_plan)
    }
}

/// A plain state up to this size is copied at every event: that is cheaper than keeping a journal.
const LARGEST_COPIED_STATE: usize = 256;

/// Picks how states are copied. The engines that never copy one take the same way, so that a model is compiled once.
pub(crate) fn copying<M: Model>() -> MakeWorkers<M> {
    if const { size_of::<M::State>() <= LARGEST_COPIED_STATE && !std::mem::needs_drop::<M::State>() }
    {
        workers::<M, EveryEvent>
    } else {
        workers::<M, Periodic>
    }
}
