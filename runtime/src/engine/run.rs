//! A run from its start to its end: a series of stretches, between which the calling thread has its LPs.

use std::time::Instant;

use super::gather::SMALL_STATE;
use super::guard::quietly;
use super::launch::launch;
use super::loader::Loader;
use super::lp::Lp;
use super::state::{Cut, RunState};
use super::workers::{Events, MakeWorkers, Workers};
use super::{Caller, summary};
use crate::error::Error;
use crate::event::{Event, Key, Tag};
use crate::machine;
use crate::memory::growth::Restraint;
use crate::model::{LpId, Model, Time};
use crate::outcome::{Outcome, Stats, Status};
use crate::placement::Directory;
use crate::round::Stretch;
use crate::settings::Plan;
use crate::stop::{StopHandle, StopReason, Timed};
use crate::warning::Warning;

/// Once a method has failed, only its error is of use.
pub(crate) struct Run<'m, S, E> {
    state: RunState,
    workers: Box<dyn Workers<S, E> + 'm>,
}

pub(crate) type RunOf<'m, M> = Box<Run<'m, <M as Model>::State, <M as Model>::Event>>;

/// What ends a stretch.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    pub until: Key,
    pub stop: &'a StopHandle,
    pub deadline: Option<Instant>,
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
    ) -> Result<Box<Self>, Error> {
        plan.provision.admit_threads()?;
        let (workers, _restraint) = (make_workers(model), Restraint::new(&plan.provision));
        Ok(Box::new(Self { state: RunState::new(model, plan, cut, workers.lp_bytes())?, workers }))
    }

    pub fn plan(&self) -> &Plan {
        &self.state.plan
    }

    pub fn cut(&self) -> Cut {
        self.state.cut
    }

    /// Initialises the LPs, and executes nothing.
    pub fn set_up(&mut self, mut caller: Caller) -> Result<(), Error> {
        self.launch(None, &Timed::new(&StopHandle::new(), None), &mut caller)
    }

    /// Has `fill` give it all the LPs and events of a run that stood at `source`.
    pub fn load(
        &mut self,
        source: Cut,
        fill: impl FnOnce(&mut Loader<S, E>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { state, workers } = self;
        sheltered::<S, _>(&state.plan, || {
            workers.prepare(state)?;
            fill(&mut Loader::new(state, source, &mut **workers))
        })
    }

    /// Gives it a copy of the LPs and events of `source`.
    pub fn copy_from(&mut self, source: &Run<S, E>) -> Result<(), Error>
    where
        S: Clone,
        E: Clone,
    {
        self.load(source.cut(), |loader| {
            source.lps().try_for_each(|lp| loader.lp(lp.detach(|&state| state.clone())))?;
            source.events().try_for_each(|(event, is_timer)| {
                loader.event(event.key, event.to, event.payload.clone(), is_timer)
            })
        })
    }

    /// Runs for one stretch.
    pub fn advance(&mut self, goal: Goal, mut caller: Caller) -> Result<Status, Error> {
        let (from, stop) = (self.state.cut.position, Timed::new(goal.stop, goal.deadline));
        let until = goal.until.min(Key::at(self.state.plan.end)).max(from);
        self.launch(Some(Stretch { from, until, pauses: goal.pauses }), &stop, &mut caller)?;
        Ok(self.state.status)
    }

    fn launch(
        &mut self,
        stretch: Option<Stretch>,
        stop: &Timed,
        caller: &mut Caller,
    ) -> Result<(), Error> {
        let Self { state, workers } = self;
        let failure = launch(state, stretch, stop, caller, &mut |launch| workers.launch(launch))?;
        let totals = workers.totals();
        let concluded = summary::conclude(state, &totals, failure, caller);
        state.stop_reason = (state.status == Status::Interrupted).then(|| stop.reason());
        let (position, pauses) = (state.cut.position, stretch.is_none_or(|it| it.pauses));
        let is_timed_pause = pauses && state.stop_reason == Some(StopReason::WallLimit);
        if state.status == Status::Interrupted && !position.begins_instant() && !is_timed_pause {
            caller.warn(Warning::StoppedWithinInstant { time: Time::new(position.time()) });
        }
        state.warnings.append(&mut caller.warnings);
        concluded.map_err(|error| match state.status {
            Status::Failed => error.with_stats(summary::stats(state, &totals)),
            _ => error,
        })
    }

    pub fn stats(&self) -> Stats {
        summary::stats(&self.state, &self.workers.totals())
    }

    pub fn into_outcome(self) -> Result<Outcome<S>, Error> {
        let stats = self.stats();
        match self.workers.into_states(&self.state) {
            Ok(states) => Ok(Outcome { states, stats }),
            Err(error) => Err(error.with_stats(Stats { status: Status::Failed, ..stats })),
        }
    }

    fn directory(&self) -> Directory<'_> {
        self.state.seating.directory(&self.state.plan, 0)
    }

    pub fn state_of(&self, lp: LpId) -> Option<&S> {
        (lp.0 < self.plan().lp_count).then(|| self.workers.lp(self.directory().seat(lp)).state)
    }

    /// By id.
    pub fn lps(&self) -> impl Iterator<Item = Lp<&S>> {
        let directory = self.directory();
        directory.lps().map(move |lp| self.workers.lp(directory.seat(lp)))
    }

    /// In no particular order. A run that its model has ended has none.
    pub fn events(&self) -> Events<'_, E> {
        if self.is_over() { Box::new(std::iter::empty()) } else { self.workers.events() }
    }

    pub fn is_over(&self) -> bool {
        self.state.cut.position >= self.state.cut.halt
    }

    pub fn update(&mut self, change: &mut dyn FnMut(LpId, &mut S)) {
        let directory = self.state.seating.directory(&self.state.plan, 0);
        for lp in directory.lps() {
            self.workers.update(directory.seat(lp), &mut |state| change(lp, state));
        }
    }

    /// The caller has checked the time and the LP.
    pub fn inject(&mut self, to: LpId, time: f64, priority: i8, payload: E) {
        let key = Key::new(time, 0, priority, LpId::OUTSIDE, self.state.cut.injected);
        self.state.cut.injected += 1;
        let owner = self.directory().owner(to);
        self.workers.adopt_event(owner, Event { key, to, tag: Tag::new(0, false), payload }, false);
    }
}

/// Runs `work` on the calling thread, with a worker's stack and its protection against panics and against
/// running out of memory.
pub(crate) fn sheltered<S, T>(
    plan: &Plan,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let _restraint = Restraint::new(&plan.provision);
    if const { size_of::<S>() <= SMALL_STATE } {
        return quietly(work)?;
    }
    machine::on_stack(plan.provision.stack_bytes as usize, || quietly(work))
        .map_err(|error| Error::Worker(format!("cannot make a stack: {error}")))??
}
