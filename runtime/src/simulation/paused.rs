//! A simulation that stands still between two events, and can go on.

use std::fmt::Debug;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::builder::Simulation;
use super::own_files::OwnFiles;
use crate::base::{LpId, Time, lock};
use crate::error::Error;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::Model;
use crate::outcome::{Outcome, Stats, Status};
use crate::run::{Goal, Observer, Run, RunOf, Threads};

/// How far a [`Paused`] run is to advance. It never passes its simulation's end time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Until {
    /// Through every event before this time.
    Time(Time),
    /// For about this much wall time, and at least one event.
    Wall(Duration),
    /// To its end.
    End,
}

impl From<f64> for Until {
    fn from(time: f64) -> Self {
        Self::Time(Time::new(time))
    }
}

impl From<Time> for Until {
    fn from(time: Time) -> Self {
        Self::Time(time)
    }
}

impl From<Duration> for Until {
    fn from(wall: Duration) -> Self {
        Self::Wall(wall)
    }
}

/// A run that has been [started](Simulation::start), and stands still until it is told to advance. However
/// often it pauses, its result is that of one unbroken run.
///
/// A clone goes on by itself; so does a [`branch`](Self::branch), under another seed or model. Once a run
/// has failed it has no LPs, and every call that can fail returns that error.
#[must_use]
pub struct Paused<'m, M: Model> {
    pub(crate) resumable: Resumable<'m, M>,
    _threads: ReleaseThreads,
}

/// The step on which a method call finds the `save` that reads back; see [`Paused::save`]. No program can name this type.
pub struct Resumable<'m, M: Model> {
    pub(crate) standing: Standing<'m, M>,
}

/// The contents of a [`Paused`] run. No program can name this type.
pub struct Standing<'m, M: Model> {
    pub(crate) simulation: Simulation<'m, M>,
    run: Result<RunOf<'m, M>, Error>,
    pub(crate) own_files: Mutex<OwnFiles>,
}

impl<'m, M: Model> Standing<'m, M> {
    pub(crate) fn run(&self) -> Result<&Run<'m, M::State, M::Event>, Error> {
        self.run.as_ref().map_err(Clone::clone)
    }
}

/// Ends the threads that were kept for the next stretch.
struct ReleaseThreads;

impl Drop for ReleaseThreads {
    fn drop(&mut self) {
        Threads::release();
    }
}

impl<'m, M: Model> Simulation<'m, M> {
    /// Initialises the LPs, and pauses at time 0.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn start(&self) -> Result<Paused<'m, M>, Error> {
        let mut run = self.together("start", || self.new_run(self.full_plan()?, None))?;
        run.initialise(self.setup.callbacks(None))?;
        Ok(Paused::new(self, Ok(run)))
    }
}

impl<'m, M: Model> Paused<'m, M> {
    pub(crate) fn new(
        simulation: &Simulation<'m, M>,
        mut run: Result<RunOf<'m, M>, Error>,
    ) -> Self {
        run.iter_mut().for_each(|run| run.state.release_threads());
        let standing =
            Standing { simulation: simulation.clone(), run, own_files: Mutex::default() };
        Self { resumable: Resumable { standing }, _threads: ReleaseThreads }
    }

    /// A `copy` of this run, which may replace the checkpoints that this one may.
    fn descendant<'n, N: Model>(
        &self,
        simulation: &Simulation<'n, N>,
        copy: Result<RunOf<'n, N>, Error>,
    ) -> Paused<'n, N> {
        let descendant = Paused::new(simulation, copy);
        lock(&descendant.own_files).clone_from(&lock(&self.own_files));
        descendant
    }

    /// Every event before this time has been executed. After a failure it is 0.
    pub fn now(&self) -> Time {
        self.run.as_ref().map_or(Time::ZERO, |run| Time::new(run.state.cut.position.time()))
    }

    /// The time of the first whole tick at which an event can still be [injected](Self::inject). A model that
    /// counts in ticks needs it once the run has drained or stopped, since [`now`](Self::now) may then lie
    /// between two ticks.
    pub fn next_tick(&self) -> Time {
        let position = self.run.as_ref().map_or(Key::FIRST, |run| run.state.cut.position);
        let tick = position.time().ceil();
        Time::new(if Key::at(tick) < position { tick + 1.0 } else { tick })
    }

    /// The state of `lp`, if there is such an LP on this rank.
    pub fn state(&self, lp: LpId) -> Option<&M::State> {
        self.run.as_ref().ok()?.state_of(lp)
    }

    /// Every LP's state, by id. Across ranks, each has only its own.
    pub fn states(&self) -> impl Iterator<Item = &M::State> {
        self.run.iter().flat_map(|run| run.lps()).map(|(_, lp)| lp.state)
    }

    /// Lets `change` alter every LP's state, by id: to reset statistics after a warm-up, say.
    pub fn update(&mut self, mut change: impl FnMut(LpId, &mut M::State)) {
        self.resumable.standing.run.iter_mut().for_each(|run| run.update(&mut change));
    }

    /// Schedules `event` for `to`, from outside the model. Injected events have a sender of their own,
    /// which comes after every LP in the [order](crate::Model::event_priority) of events, and are counted as
    /// its sends. So the result does not depend on the pause in which one is injected.
    ///
    /// # Errors
    /// [`Error::InThePast`], [`Error::BadTime`], [`Error::NoSuchLp`] or [`Error::Ended`], which leave the run
    /// unharmed. So does [`Error::Memory`] at the memory limit, but the run fails if the process has run out.
    pub fn inject(&mut self, to: LpId, time: Time, event: M::Event) -> Result<(), Error> {
        let (now, model) = (self.now(), self.simulation.model);
        let run = self.resumable.standing.run.as_mut().map_err(|error| error.clone())?;
        // Adding 0 turns -0 into 0.
        let (at, lp_count) = (time.as_f64() + 0.0, run.state.plan.lp_count as usize);
        if to.index() >= lp_count {
            Err(Error::NoSuchLp { lp: to, lp_count })
        } else if !at.is_finite() {
            Err(Error::BadTime(time))
        } else if run.state.is_over() {
            Err(Error::Ended)
        } else if at < 0.0 || Key::at(at) < run.state.cut.position {
            Err(Error::InThePast { time, now })
        } else {
            run.admit(to, &event)?;
            let injected = run.inject(to, at, model.event_priority(&event), event);
            injected.inspect_err(|error| self.resumable.standing.run = Err(error.clone()))
        }
    }

    /// Runs `until` a time or for a while, and pauses again. [`Status::EndTime`] then says that the time has
    /// been reached and events remain. A run that has drained can still be given more.
    ///
    /// # Errors
    /// [`Error::InThePast`] or [`Error::BadTime`], which leave the run unharmed. Otherwise as for
    /// [`Simulation::run`].
    pub fn advance(&mut self, until: impl Into<Until>) -> Result<Status, Error> {
        self.advance_with(until.into(), None)
    }

    /// [`advance`](Self::advance), with an observer as for [`Simulation::run_observed`].
    ///
    /// # Errors
    /// As for `advance`.
    pub fn advance_observed(
        &mut self,
        until: impl Into<Until>,
        mut observer: impl FnMut(&Round),
    ) -> Result<Status, Error> {
        self.advance_with(until.into(), Some(&mut observer))
    }

    fn advance_with(&mut self, until: Until, observer: Observer) -> Result<Status, Error> {
        let now = self.now();
        let (until, wall) = match until {
            Until::Time(time) if time.as_f64().is_nan() => return Err(Error::BadTime(time)),
            Until::Time(time) if time < now => return Err(Error::InThePast { time, now }),
            Until::Time(time) => (Key::at(time.as_f64() + 0.0), None),
            Until::Wall(wall) => (Key::NEVER, Some(wall)),
            Until::End => (Key::NEVER, None),
        };
        self.advance_until(until, wall, observer)
    }

    /// If nothing has been committed in the `wall` time, it tries again with twice as long.
    pub(crate) fn advance_until(
        &mut self,
        until: Key,
        mut wall: Option<Duration>,
        mut observer: Observer,
    ) -> Result<Status, Error> {
        let committed = self.run()?.state.cut.committed;
        self.run()?.state.join("advance", &[("time to advance to", until.time().to_string())])?;
        let Standing { simulation, run: place, .. } = &mut self.resumable.standing;
        let goal = simulation.setup.goal(until, true);
        loop {
            let pause_at = wall.and_then(|wall| Instant::now().checked_add(wall));
            // If the observer panics, this is what stays.
            let broken = Error::Worker("a panic has left the run half-way through".to_owned());
            let mut run = std::mem::replace(place, Err(broken))?;
            let callbacks = simulation.setup.callbacks(observer.as_mut().map(|it| &mut **it as _));
            let status = run.advance(Goal { pause_at, ..goal }, callbacks);
            let status = status.inspect_err(|error| *place = Err(error.clone()))?;
            let is_idle = run.state.has_paused_on_time() && run.state.cut.committed == committed;
            *place = Ok(run);
            if !is_idle {
                return Ok(status);
            }
            wall = wall.map(|wall| 2 * wall.max(Duration::from_micros(10)));
        }
    }

    /// The measurements of all its advances so far.
    ///
    /// # Errors
    /// If the run has failed.
    pub fn stats(&self) -> Result<Stats, Error> {
        self.run().map(|run| run.state.stats())
    }

    /// Runs to the end, and returns what [`Simulation::run`] does.
    ///
    /// # Errors
    /// As for `run`.
    pub fn finish(self) -> Result<Outcome<M::State>, Error> {
        let (mut run, simulation) =
            (self.resumable.standing.run?, self.resumable.standing.simulation);
        run.state.join("finish", &[])?;
        run.advance(simulation.setup.goal(Key::NEVER, false), simulation.setup.callbacks(None))?;
        run.into_outcome()
    }

    /// Ends the run where it stands.
    ///
    /// # Errors
    /// If the run has failed, or there is no memory to gather its states in.
    pub fn into_outcome(self) -> Result<Outcome<M::State>, Error> {
        let run = self.resumable.standing.run?;
        run.state.join("into_outcome", &[])?;
        run.into_outcome()
    }

    /// A copy that goes on under `simulation`: with its model, which may have other parameters, its end time
    /// and its settings. If that names another seed, every random stream starts anew from it. Otherwise they
    /// go on as they would here.
    ///
    /// # Errors
    /// [`Error::Invalid`] if its model has another number of LPs or its end time has passed. Otherwise as for
    /// [`Simulation::run`].
    pub fn branch<'n, N: Model<State = M::State, Event = M::Event>>(
        &self,
        simulation: &Simulation<'n, N>,
    ) -> Result<Paused<'n, N>, Error> {
        let run = simulation.together("branch", || {
            simulation.copy_of(self.joined_by(simulation, "branch")?, simulation.full_plan()?)
        })?;
        Ok(self.descendant(simulation, Ok(run)))
    }

    /// The run, for a `call` that copies it under `simulation`. The ranks check it together if they make the copy together.
    fn joined_by<N: Model>(
        &self,
        simulation: &Simulation<N>,
        call: &str,
    ) -> Result<&Run<'m, M::State, M::Event>, Error> {
        let run = self.run()?;
        simulation.setup.cluster.iter().try_for_each(|_| run.state.join(call, &[])).map(|()| run)
    }
}

/// If there is no memory for it, the clone is a run that has failed.
impl<M: Model> Clone for Paused<'_, M> {
    fn clone(&self) -> Self {
        let copy = self.simulation.together("clone", || {
            let source = self.joined_by(&self.simulation, "clone")?;
            // What a pilot has found still holds, but the memory that is free has changed.
            let mut plan = self.simulation.plan()?;
            (plan.emulation, plan.parts) =
                (source.state.plan.emulation, source.state.plan.parts.clone());
            self.simulation.copy_of(source, plan)
        });
        self.descendant(&self.simulation, copy)
    }
}

impl<M: Model> Debug for Paused<'_, M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let failure = self.run.as_ref().err();
        f.debug_struct("Paused").field("now", &self.now()).field("failure", &failure).finish()
    }
}
