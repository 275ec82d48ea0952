//! The builder that sets a run up and starts it.

use std::fmt::{Debug, Display};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::analysis::{self, Agreement, Prediction};
use crate::engine::saving::{EveryEvent, UndoLog};
use crate::engine::{self, Across, Caller, Cut, Goal, MakeWorkers, Observer, Run, RunOf, Sink};
use crate::error::Error;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::{Audience, Model, Output, OutputOrder, Reversible, Time};
use crate::outcome::Outcome;
use crate::placement::Topology;
use crate::round::Emission;
use crate::settings::{
    Balance, ByteSize, Emulation, Engine, Gvt, GvtInterval, LvtProfile, Mapping, Pin, Plan,
    Setting, Settings, Throttle,
};
use crate::stop::StopHandle;
use crate::warning::{Listener, Warning};

/// A model and the settings to run it with. Only the end time and the seed affect the result.
#[must_use]
pub struct Simulation<'m, M: Model> {
    pub(crate) model: &'m M,
    pub(crate) settings: Settings,
    pub(crate) stop: StopHandle,
    pub(crate) listener: Listener,
    pub(crate) sink: Option<Sink>,
    pub(crate) across: Option<Across<M::State, M::Event>>,
    undo: Option<Undoing<M>>,
}

/// The entry points that need `M: Reversible`, captured where that is known.
struct Undoing<M: Model> {
    workers: MakeWorkers<M>,
    round_trip: analysis::RoundTrip<M>,
}

impl<M: Model> Clone for Simulation<'_, M> {
    fn clone(&self) -> Self {
        Self {
            model: self.model,
            settings: self.settings.clone(),
            stop: self.stop.clone(),
            listener: self.listener.clone(),
            sink: self.sink.clone(),
            across: self.across.clone(),
            undo: self.undo.as_ref().map(|undo| Undoing { ..*undo }),
        }
    }
}

impl<'m, M: Model> Simulation<'m, M> {
    /// A run that [tunes itself](Self::self_tuning), with seed 1, until no event remains.
    pub fn new(model: &'m M) -> Self {
        Self {
            model,
            settings: Settings::default(),
            stop: StopHandle::new(),
            listener: Listener::default(),
            sink: None,
            across: None,
            undo: None,
        }
    }

    /// Executes only the events before `time`.
    pub fn end(mut self, time: f64) -> Self {
        self.settings.end = Some(time);
        self
    }

    /// Seeds every LP's random stream.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = Some(seed);
        self
    }

    /// Chooses the engine.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.settings.engine = Some(engine);
        self
    }

    /// Sets the number of workers, from 1 to [`MAX_THREADS`](crate::limits::MAX_THREADS).
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Says whether the run may change how many workers are active, down to one with no history,
    /// and which LPs they have. [`threads`](Self::threads) is then the most that it may use.
    ///
    /// Unless this is called, a run tunes itself if it names no engine, thread count, GVT setting,
    /// throttle, pinning, mapping, balance, LVT profile or emulated machine. Any of those is obeyed in either case.
    pub fn self_tuning(mut self, tunes: bool) -> Self {
        self.settings.self_tuning = Some(tunes);
        self
    }

    /// Chooses the optimistic engine's GVT algorithm.
    pub fn gvt(mut self, gvt: Gvt) -> Self {
        self.settings.gvt = Some(gvt);
        self
    }

    /// Sets how often the optimistic engine computes GVT.
    pub fn gvt_interval(mut self, interval: GvtInterval) -> Self {
        self.settings.gvt_interval = Some(interval);
        self
    }

    /// Sets the efficiency so far (0.8 by default) below which [`Gvt::Controlled`] adds barriers.
    pub fn efficiency_threshold(mut self, threshold: f64) -> Self {
        self.settings.efficiency_threshold = Some(threshold);
        self
    }

    /// Chooses what bounds optimism.
    pub fn throttle(mut self, throttle: Throttle) -> Self {
        self.settings.throttle = Some(throttle);
        self
    }

    /// Chooses the workers' CPUs. The calling thread's affinity never changes.
    pub fn pin(mut self, pin: Pin) -> Self {
        self.settings.pin = Some(pin);
        self
    }

    /// Chooses the workers of the LPs that [`Model::worker_of`] does not place.
    pub fn mapping(mut self, mapping: Mapping) -> Self {
        self.settings.mapping = Some(mapping);
        self
    }

    /// Chooses whether LPs move between workers.
    pub fn balance(mut self, balance: Balance) -> Self {
        self.settings.balance = Some(balance);
        self
    }

    /// Bounds the memory of LPs, events and history. The default is 60% of what the machine, the
    /// cgroup and the process's limits leave available.
    pub fn memory_limit(mut self, limit: ByteSize) -> Self {
        self.settings.memory_limit = Some(limit);
        self
    }

    /// Chooses whose local virtual times each round summarises.
    pub fn lvt_profile(mut self, profile: LvtProfile) -> Self {
        self.settings.lvt_profile = Some(profile);
        self
    }

    /// Runs on an emulated machine, where each of the [`threads`](Self::threads) has a core and a
    /// virtual clock. The result is the same as on the real one. Every time and rate is then that
    /// clock's: an estimate, and the same on every run with the same costs, seed and memory limit.
    ///
    /// All workers share one real thread, so a handler must never wait for another LP's.
    pub fn emulate(mut self, machine: Emulation) -> Self {
        self.settings.emulation = Some(machine);
        self
    }

    /// Lets `handle` stop the run.
    pub fn stop_handle(mut self, handle: StopHandle) -> Self {
        self.stop = handle;
        self
    }

    /// Stops the run as a [`StopHandle`] would, once a call that runs it has taken this long.
    pub fn wall_limit(mut self, limit: Duration) -> Self {
        self.settings.wall_limit = Some(limit);
        self
    }

    /// Passes `listener` each value that a committed event has [emitted](crate::Context::emit), exactly
    /// once, on the thread that runs the simulation. Workers wait for a listener that cannot keep up. If
    /// it fails, so does the run, with [`Error::Output`]. Clones and branches share it.
    pub fn on_output<T: 'static, E: Display>(
        mut self,
        order: OutputOrder,
        mut listener: impl FnMut(Output<T>) -> Result<(), E> + Send + 'static,
    ) -> Self {
        let take = move |Emission { key, lp, value }| {
            let value = value.downcast().expect("`emit` has checked the type");
            listener(Output { lp, time: Time::new(key.time()), value })
                .map_err(|error| Error::Output(error.to_string()))
        };
        let (audience, take) = (Audience::of::<T>(), Arc::new(Mutex::new(take)));
        self.sink = Some(Sink { audience, order, take });
        self
    }

    /// Passes each warning to `listener` as soon as it arises, on the calling thread. They are also
    /// in the run's [statistics](crate::Stats::warnings). With no listener, only
    /// [`Warning::TimeStandsStill`] is printed, to standard error.
    pub fn on_warning(mut self, listener: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(listener);
        self
    }

    /// Rolls back with the model's undo records, instead of with copies of its states.
    pub fn undo_records(mut self) -> Self
    where
        M: Reversible,
    {
        let workers = engine::workers::<M, UndoLog>;
        self.undo = Some(Undoing { workers, round_trip: analysis::round_trip::<M, UndoLog> });
        self
    }

    /// Checks the settings and resolves the defaults, as a run would, without running.
    ///
    /// # Errors
    /// [`Error::Invalid`], naming the setting.
    pub fn plan(&self) -> Result<Plan, Error> {
        let mut plan = self.settings.plan(self.model, Topology::detect())?;
        plan.audience = self.audience();
        if plan.ranks > 1
            && self.sink.as_ref().is_some_and(|sink| sink.order == OutputOrder::Global)
        {
            let instead = "each rank's listener gets the outputs of its own LPs, in the order of their events";
            plan.warnings.push(Warning::NotAcrossRanks { setting: Setting::OutputOrder, instead });
        }
        Ok(plan)
    }

    pub(crate) fn audience(&self) -> Audience {
        self.sink.as_ref().map_or(Audience::Nobody, |sink| sink.audience)
    }

    /// The emulated machine, with the costs that were left to [`Emulation::auto`] measured, as a run
    /// would measure them. That takes set-up and 0.2 s of a real run, which calls no commit hook. A
    /// cost that cannot be measured, for want of events or of a second CPU, keeps its default.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn calibrate(&self) -> Result<Option<Emulation>, Error> {
        analysis::calibrate(self, &self.plan()?)
    }

    /// Runs the model on worker threads of its own, all of which have ended when it returns.
    ///
    /// # Errors
    /// If a setting is invalid, the model fails on the committed path, or memory runs out.
    pub fn run(&self) -> Result<Outcome<M::State>, Error> {
        self.run_with(None)
    }

    /// Like [`run`](Self::run), and passes every round to `observer`, in order, on the calling
    /// thread. Rounds arrive in bursts; workers pause between two rounds for an observer that cannot
    /// keep up.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_observed(
        &self,
        mut observer: impl FnMut(&Round),
    ) -> Result<Outcome<M::State>, Error> {
        self.run_with(Some(&mut observer))
    }

    fn run_with(&self, observer: Observer) -> Result<Outcome<M::State>, Error> {
        let goal = self.goal(Key::NEVER, false);
        let mut run = self.together(|| self.new_run(self.full_plan()?, None))?;
        run.advance(goal, self.caller(observer))?;
        run.into_outcome()
    }

    /// The plan, with what only a pilot run can tell.
    pub(crate) fn full_plan(&self) -> Result<Plan, Error> {
        let mut plan = self.plan()?;
        plan.emulation = analysis::calibrate(self, &plan)?;
        let workers = plan.threads * plan.ranks;
        if plan.mapping == Mapping::Traffic && workers > 1 {
            // A pilot would need all LPs on every rank.
            let graph = analysis::traffic(self, plan.ranks == 1)?;
            plan.parts = graph.map(|graph| graph.partition(workers)).transpose()?.map(Arc::new);
            let instead = "LPs are mapped in blocks, since the model gives no graph of its traffic";
            plan.warnings.extend(
                plan.parts
                    .is_none()
                    .then_some(Warning::NotAcrossRanks { setting: Setting::Mapping, instead }),
            );
        }
        Ok(plan)
    }

    /// A run with no LPs yet, which starts at time 0 or goes on from a cut.
    pub(crate) fn new_run(&self, plan: Plan, from: Option<Cut>) -> Result<RunOf<'m, M>, Error> {
        let cut = from.map_or(Cut::at_start(plan.seed), |cut| cut.with_seed(self.settings.seed));
        let workers = engine::choose(&plan, self.undo.as_ref().map(|undo| undo.workers));
        let across = self.across.clone().filter(|_| plan.ranks > 1);
        // They may explain a refusal, and otherwise come with the first stretch.
        let warnings = plan.warnings.clone();
        Run::new(self.model, plan, cut, workers, across)
            .inspect_err(|_| warnings.iter().for_each(|warning| self.listener.tell(warning)))
    }

    /// Its wall limit counts from now.
    pub(crate) fn goal(&self, until: Key, pauses: bool) -> Goal<'_> {
        let deadline = self.settings.wall_limit.and_then(|limit| Instant::now().checked_add(limit));
        Goal { until, stop: &self.stop, deadline, pause_at: None, pauses }
    }

    pub(crate) fn caller<'o>(&self, observer: Observer<'o>) -> Caller<'_, 'o> {
        Caller::new(observer, &self.listener, self.sink.as_ref())
    }

    pub(crate) fn round_trip(&self) -> analysis::RoundTrip<M> {
        self.undo.as_ref().map_or(analysis::round_trip::<M, EveryEvent>, |undo| undo.round_trip)
    }

    /// Says, from one sequential pass, how well the model could run on each number of `workers`,
    /// under this simulation's mapping. A stop request ends the pass early.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn predict(&self, workers: &[usize]) -> Result<Vec<Prediction>, Error> {
        analysis::predict(self, workers)
    }
}

impl<M: Model> Simulation<'_, M>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    /// The checking mode: executes, undoes and executes again every event, on one thread, and
    /// returns how many it checked. A second run goes in step with the first, so it takes twice a run's
    /// memory. A stop request ends it early.
    ///
    /// # Errors
    /// [`Error::Model`], naming the LP and event, where the model is not deterministic or (with
    /// [`undo_records`](Self::undo_records)) its undo is wrong. Otherwise as for [`run`](Self::run).
    pub fn check(&self) -> Result<u64, Error> {
        analysis::check(self, None)
    }

    /// Runs [`check`](Self::check), then every engine and GVT algorithm that suits the model, and
    /// compares their digests, final states and outputs. The commit hook runs in each of those runs, and
    /// the listener for outputs in none.
    ///
    /// # Errors
    /// [`Error::Mismatch`] if the model differs from run to run, or an engine from the sequential one. Otherwise as for `check`.
    pub fn verify(&self) -> Result<Agreement, Error> {
        analysis::verify(self, None)
    }
}
