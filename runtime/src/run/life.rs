//! A run from its start to its end: a series of stretches, between which the calling thread has its LPs.

use std::hash::BuildHasher;
use std::time::Instant;

use rustc_hash::FxBuildHasher;

use super::caller::Caller;
use super::gather::SMALL_STATE;
use super::launch::launch;
use super::loader::Loader;
use super::results::AdvanceEnd;
use super::state::{Cut, RunState};
use super::workers::{Events, MakeWorkers, Workers};
use crate::base::{Cause, LpId, StopHandle, Stopper, Time};
use crate::cluster::{Across, Cluster};
use crate::control::Advance;
use crate::error::Error;
use crate::event::{Event, Key, Payload, Tag};
use crate::machine;
use crate::mapping::Location;
use crate::model::Model;
use crate::outcome::{Outcome, Stats, Status, Warning};
use crate::plan::Plan;
use crate::platform::AllocationGuard;
use crate::platform::memory::growth;
use crate::worker::{Lp, quietly};

/// Once a method has failed, only its error is of use.
pub(crate) struct Run<'m, S, E> {
    state: RunState,
    workers: Box<dyn Workers<S, E> + 'm>,
    /// If there are other ranks.
    across: Option<Across<S, E>>,
    /// The memory of this rank's LPs and events, if nothing but injections has changed it since it was added up.
    live_bytes: Option<u64>,
}

pub(crate) type RunOf<'m, M> = Box<Run<'m, <M as Model>::State, <M as Model>::Event>>;

/// What ends a stretch.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    pub until: Key,
    pub stop: &'a StopHandle,
    pub deadline: Option<Instant>,
    pub pause_at: Option<Instant>,
    /// Whether the run may go on afterwards.
    pub pauses: bool,
}

impl<'m, S, E> Run<'m, S, E> {
    /// It has no LPs yet. Its first stretch initialises them, unless they have been [loaded](Self::load).
    pub fn new<M: Model<State = S, Event = E>>(
        model: &'m M,
        plan: Plan,
        cut: Cut,
        make_workers: MakeWorkers<M>,
        across: Option<Across<S, E>>,
    ) -> Result<Box<Self>, Error> {
        plan.memory_plan.admit_threads()?;
        let (workers, _guard) = (make_workers(model), AllocationGuard::new(&plan.memory_plan));
        Ok(Box::new(Self {
            state: RunState::new(model, plan, cut, workers.lp_bytes())?,
            workers,
            across,
            live_bytes: None,
        }))
    }

    pub fn plan(&self) -> &Plan {
        &self.state.plan
    }

    pub fn cut(&self) -> Cut {
        self.state.cut
    }

    /// Initialises the LPs, and executes nothing.
    pub fn set_up(&mut self, mut caller: Caller) -> Result<(), Error> {
        self.launch(None, &Stopper::new(&StopHandle::new(), None, None, true), &mut caller)
    }

    /// Has `fill` give it all the LPs and events of a run that stood at `source`.
    pub fn load(
        &mut self,
        source: Cut,
        fill: impl FnOnce(&mut Loader<S, E>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { state, workers, .. } = self;
        protected::<S, _>(&state.plan, || {
            workers.prepare(state)?;
            let mut loader = Loader::new(state, source, &mut **workers);
            fill(&mut loader).and_then(|()| loader.finish())
        })
        .map(|()| state.totals = workers.totals())
    }

    /// Gives it a copy of the LPs and events of `source`.
    pub fn copy_from(&mut self, source: &Run<S, E>) -> Result<(), Error>
    where
        S: Clone,
        E: Clone,
    {
        self.load(source.cut(), |loader| {
            source
                .lps()
                .try_for_each(|(id, lp)| loader.lp(id, lp.detach(|&state| state.clone())))?;
            source.events().try_for_each(|event| {
                loader.event(event.key, event.to, E::clone(&event.payload), event.tag.is_timer())
            })
        })
    }

    /// Runs for one stretch.
    pub fn advance(&mut self, goal: Goal, mut caller: Caller) -> Result<Status, Error> {
        let stop = Stopper::new(goal.stop, goal.deadline, goal.pause_at, self.across.is_some());
        let from = self.state.cut.position;
        let until = goal.until.min(Key::at(self.state.plan.end)).max(from);
        self.launch(Some(Advance { from, until, pauses: goal.pauses }), &stop, &mut caller)?;
        Ok(self.state.status)
    }

    fn launch(
        &mut self,
        advance: Option<Advance>,
        stop: &Stopper,
        caller: &mut Caller,
    ) -> Result<(), Error> {
        let Self { state, workers, across, live_bytes } = self;
        (*live_bytes, caller.seed) = (None, state.cut.seed);
        let (cluster, mail) = across.as_ref().map(|it| (&it.cluster, it.mail)).unzip();
        let failure =
            launch(state, advance, stop, caller, cluster, &mut |it| workers.launch(it, mail));
        let end = AdvanceEnd { failure, workers: workers.totals(), stop_cause: stop.cause() };
        let concluded = super::results::conclude(state, end, cluster, caller);
        let position = state.cut.position;
        if state.stop_cause > Some(Cause::Pause) && !position.begins_instant() {
            caller.warn(Warning::StoppedWithinInstant { time: Time::new(position.time()) });
        }
        state.warnings.append(&mut caller.warnings);
        concluded.map_err(|error| match state.status {
            Status::Failed => error.with_stats(super::results::stats(state)),
            _ => error,
        })
    }

    /// Whether the last stretch ended only because it was time to pause.
    pub fn has_paused_on_time(&self) -> bool {
        self.state.stop_cause == Some(Cause::Pause)
    }

    pub fn stats(&self) -> Stats {
        super::results::stats(&self.state)
    }

    pub fn into_outcome(self) -> Result<Outcome<S>, Error> {
        let (stats, mut states) = (self.stats(), Vec::new());
        let gathered = match &self.across {
            None => self.workers.into_states(&self.state),
            Some(across) => {
                let mut keep = |lp: Lp<S>| {
                    growth::push(&mut states, lp.state);
                    Ok(())
                };
                protected::<S, _>(self.plan(), || self.each_lp_across(across, &mut keep))
                    .map(|()| states)
            }
        };
        match gathered {
            Ok(states) => Ok(Outcome { states, stats }),
            Err(error) => Err(error.with_stats(Stats { status: Status::Failed, ..stats })),
        }
    }

    pub fn cluster(&self) -> Option<&Cluster> {
        self.across.as_ref().map(|across| &across.cluster)
    }

    /// Begins a `call` that all ranks make together. It fails on every rank unless they all make this call, on
    /// the same run, after the same injections, and with the same further `facts`.
    pub fn join(&self, call: &str, facts: &[(&str, String)]) -> Result<(), Error> {
        let (Some(cluster), cut) = (self.cluster(), self.cut()) else { return Ok(()) };
        let own = [
            (
                "paused run",
                format!(
                    "time {}, seed {} and digest {:016x}",
                    cut.position.time(),
                    cut.seed,
                    cut.digest
                ),
            ),
            ("count of injected events", cut.injected.to_string()),
            (
                "injected events' times, LPs or priorities",
                format!("checksum {:016x}", self.state.injections),
            ),
        ];
        cluster.insist_on(call, &[&own[..], facts].concat())
    }

    /// Fails on every rank if it has on any.
    pub fn agree<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        match self.cluster() {
            Some(cluster) => cluster.agree(result),
            None => result,
        }
    }

    /// `None` unless this rank has the LP.
    pub fn state_of(&self, lp: LpId) -> Option<&S> {
        self.state.finder()(lp).map(|location| self.workers.lp(location).state)
    }

    /// Those of this rank, by id.
    pub fn lps(&self) -> impl Iterator<Item = (LpId, Lp<&S>)> {
        let (find, ids) = (self.state.finder(), (0..self.plan().lp_count).map(LpId));
        ids.filter_map(move |id| Some((id, self.workers.lp(find(id)?))))
    }

    /// Shows rank 0 the LPs of all ranks, by id.
    pub fn each_lp(&self, take: &mut dyn FnMut(Lp<&S>) -> Result<(), Error>) -> Result<(), Error> {
        match &self.across {
            Some(across) => self.each_lp_across(across, &mut |lp| take(lp.detach(|state| state))),
            None => self.lps().try_for_each(|(_, lp)| take(lp)),
        }
    }

    fn each_lp_across(
        &self,
        across: &Across<S, E>,
        take: &mut dyn FnMut(Lp<S>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (RunState { plan, lp_mapping, .. }, find) = (&self.state, self.state.finder());
        let own = |id| Some(self.workers.lp(find(id)?));
        across.each_lp((lp_mapping.directory(plan, 0), plan.threads), &own, take)
    }

    /// Shows rank 0 the pending events of all ranks.
    pub fn each_event(
        &self,
        take: &mut impl FnMut(&Event<E>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match &self.across {
            Some(across) => across.each_event(&mut self.events(), take),
            None => self.events().try_for_each(take),
        }
    }

    /// Those of this rank, in no particular order. A run that its model has ended has none.
    pub fn events(&self) -> Events<'_, E> {
        if self.is_over() { Box::new(std::iter::empty()) } else { self.workers.events() }
    }

    pub fn is_over(&self) -> bool {
        self.state.cut.position >= self.state.cut.halt
    }

    pub fn update(&mut self, change: &mut dyn FnMut(LpId, &mut S)) {
        self.live_bytes = None;
        let (find, ids) = (self.state.finder(), (0..self.state.plan.lp_count).map(LpId));
        for (id, location) in ids.filter_map(|id| Some((id, find(id)?))) {
            self.workers.update(location, &mut |state| change(id, state));
        }
    }

    /// Fails if the run has no room for a further event of so many `bytes` at `to`.
    pub fn admit(&mut self, to: LpId, bytes: u64) -> Result<(), Error> {
        let Self { state, workers, live_bytes, .. } = self;
        if state.finder()(to).is_none() {
            return Ok(());
        }
        state.watch.follow_memory(&state.budget, Instant::now());
        let live = live_bytes.get_or_insert_with(|| state.budget.live_bytes(&workers.counters()));
        let fits = state.budget.check(live.saturating_add(bytes));
        fits.map(|()| *live += bytes).map_err(|it| state.budget.explain(it, &workers.counters()))
    }

    /// The caller has checked the time and the LP, and has had the event [admitted](Self::admit).
    pub fn inject(&mut self, to: LpId, time: f64, priority: i8, payload: E) -> Result<(), Error> {
        let Self { state, workers, .. } = self;
        let key = Key::new(time, 0, priority, LpId::OUTSIDE, state.cut.injected);
        state.cut.injected += 1;
        state.injections = FxBuildHasher.hash_one((state.injections, key.fields(), to.0));
        let Some(Location { worker, .. }) = state.finder()(to) else { return Ok(()) };
        let event = Event { key, to, tag: Tag::FINAL, payload: Payload::new(payload) };
        let _guard = AllocationGuard::new(&state.plan.memory_plan);
        quietly(|| _ = workers.adopt_event(worker, event))
    }
}

/// Runs `work` on the calling thread, with a worker's stack and its protection against panics and against
/// running out of memory.
pub(crate) fn protected<S, T>(
    plan: &Plan,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    if const { size_of::<S>() > SMALL_STATE } {
        return protected_on_worker_stack(plan, work);
    }
    let _guard = AllocationGuard::new(&plan.memory_plan);
    quietly(work)?
}

/// The same for work that needs a worker's stack however small the states are, such as reading nested values.
pub(crate) fn protected_on_worker_stack<T>(
    plan: &Plan,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let _guard = AllocationGuard::new(&plan.memory_plan);
    machine::on_stack(plan.memory_plan.stack_bytes as usize, || quietly(work))
        .map_err(|error| Error::Worker(format!("cannot make a stack: {error}")))??
}
