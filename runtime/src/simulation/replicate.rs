//! One simulation under many seeds, a run to each core.
//!
//! Each run has a thread of its own. The calling thread starts them, and takes their outputs, warnings and
//! results from one channel, so the user's listeners are called where they always are.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, Sender};

use super::builder::Simulation;
use super::paused::Paused;
use crate::base::{StopHandle, lock};
use crate::control::Emission;
use crate::error::Error;
use crate::event::Key;
use crate::model::Model;
use crate::outcome::{Listener, Outcome, Status, Warning};
use crate::plan::{Plan, Settings};
use crate::run::{Goal, Run, RunOf, Sink};
use crate::settings::{ByteSize, Engine, Pin};

/// How often the calling thread looks for a stop request.
const STOP_PERIOD: Duration = Duration::from_millis(5);

impl<M: Model> Simulation<'_, M> {
    /// Runs once with each of the `seeds`, and returns what `measure` makes of each outcome, in their order.
    /// Give those to [`Estimate::new`](crate::stats::Estimate::new) for a confidence interval.
    ///
    /// Independent runs use cores better than any engine can, so each is sequential, and as many go at once
    /// as the simulation has [`threads`](Self::threads). They divide its memory limit. A run that does not fit
    /// in its share starts again when fewer go at once; the commit hook then sees its first events again, but the
    /// listener does not. A run that is interrupted is left out, with all after it.
    ///
    /// The [listener](Self::on_output) gets each run's outputs in their order. Those of different runs are
    /// interleaved, and each has its [`seed`](crate::Output::seed).
    ///
    /// # Errors
    /// [`Error::Replication`], with the first seed whose run failed.
    pub fn replicate<T: Send>(
        &self,
        seeds: impl IntoIterator<Item = u64>,
        measure: impl Fn(Outcome<M::State>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        replicate(self, None, &mut seeds.into_iter(), &measure)
    }
}

impl<M: Model> Paused<'_, M> {
    /// [`Simulation::replicate`], where each run is a [`branch`](Self::branch) from here. They all share this
    /// past, so an interval from them says nothing of how that might have differed.
    ///
    /// # Errors
    /// As for that.
    pub fn replicate<T: Send>(
        &self,
        seeds: impl IntoIterator<Item = u64>,
        measure: impl Fn(Outcome<M::State>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        replicate(&self.simulation, Some(self.run()?), &mut seeds.into_iter(), &measure)
    }
}

/// One seed's run. Jobs are known by their place among the seeds.
#[derive(Clone, Copy)]
struct Replication {
    seed: u64,
    /// The outputs that the listener has had, from this attempt and earlier ones.
    outputs_passed: usize,
}

/// What a run's thread tells the calling thread.
enum RunNews {
    /// The run waits for the listener's answer.
    Outputs {
        place: usize,
        values: Vec<Emission>,
        answer: Sender<Result<(), Error>>,
    },
    Warning(Warning),
    Ended {
        place: usize,
    },
}

/// What was measured, or `None` if the run was interrupted.
type Measured<T> = Result<Option<T>, Error>;

struct Attempt<'scope, T> {
    replication: Replication,
    /// How many runs were to share the memory when it began.
    at_once: usize,
    stop: StopHandle,
    thread: ScopedJoinHandle<'scope, thread::Result<Measured<T>>>,
}

/// The attempts under way. Dropping it stops them, so that a panic does not wait for their ends.
struct Attempts<'scope, T>(BTreeMap<usize, Attempt<'scope, T>>);

impl<T> Attempts<'_, T> {
    fn stop_from(&self, place: usize) {
        self.0.range(place..).for_each(|(_, attempt)| attempt.stop.stop());
    }
}

impl<T> Drop for Attempts<'_, T> {
    fn drop(&mut self) {
        self.stop_from(0);
    }
}

/// What all the runs have in common.
struct Study<'a, 'm, M: Model, T> {
    /// The user's simulation, with the settings of one sequential run.
    each: Simulation<'m, M>,
    plan: Plan,
    goal: Goal<'a>,
    source: Option<&'a Run<'a, M::State, M::Event>>,
    measure: &'a (dyn Fn(Outcome<M::State>) -> T + Sync),
}

fn replicate<M: Model, T: Send>(
    simulation: &Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
    seeds: &mut dyn Iterator<Item = u64>,
    measure: &(dyn Fn(Outcome<M::State>) -> T + Sync),
) -> Result<Vec<T>, Error> {
    let simulation = &simulation.with_setup(simulation.setup.without_cluster());
    let whole = simulation.clone().engine(Engine::Optimistic).plan()?;
    let at_once = whole.threads.min(seeds.size_hint().1.unwrap_or(usize::MAX)).max(1);
    let mut each = simulation.clone();
    each.setup.settings = Settings { end: simulation.setup.settings.end, ..Settings::default() };
    let each = each.engine(Engine::Sequential).pin(Pin::None);
    let mut plan = each.plan()?;
    plan.memory_limit = whole.usable_memory();
    let study =
        Study { each, plan, goal: simulation.setup.goal(Key::NEVER, false), source, measure };
    let results = thread::scope(|scope| study.carry_out(scope, seeds, at_once))?;

    let failed = |seed, error| Error::Replication { seed, error: Box::new(error) };
    let named = results.into_values().map(|(seed, result)| result.map_err(|it| failed(seed, it)));
    named.map_while(Result::transpose).collect()
}

impl<'m, M: Model, T: Send> Study<'_, 'm, M, T> {
    /// Returns the seed and the result of each job, up to the first that has not been measured.
    fn carry_out<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        seeds: &mut dyn Iterator<Item = u64>,
        mut at_once: usize,
    ) -> Result<BTreeMap<usize, (u64, Measured<T>)>, Error> {
        let (sender, messages) = channel::unbounded();
        let mut fresh =
            seeds.map(|seed| Replication { seed, outputs_passed: 0 }).enumerate().fuse();
        let (mut running, mut to_repeat) = (Attempts(BTreeMap::new()), BTreeMap::new());
        let (mut results, mut first_unmeasured) = (BTreeMap::new(), usize::MAX);
        loop {
            while running.0.len() < at_once
                && let Some((place, replication)) = (to_repeat.pop_first())
                    .or_else(|| (first_unmeasured == usize::MAX).then(|| fresh.next())?)
                && place < first_unmeasured
            {
                running.0.insert(place, self.start(scope, place, replication, at_once, &sender)?);
            }
            if running.0.is_empty() {
                return Ok(results);
            } else if self.goal.stop.is_stopped() {
                running.stop_from(0);
            }
            match messages.recv_timeout(STOP_PERIOD) {
                Err(_) => {}
                Ok(RunNews::Warning(warning)) => self.each.setup.listener.tell(&warning),
                Ok(RunNews::Outputs { place, values, answer }) => {
                    let replication =
                        &mut running.0.get_mut(&place).expect("it is running").replication;
                    replication.outputs_passed += values.len();
                    let sink =
                        self.each.setup.sink.as_ref().expect("only a listener is sent outputs");
                    let passed = lock(&sink.take)(replication.seed, &mut values.into_iter());
                    _ = answer.send(passed.clone());
                    // All runs share the listener, so none can go on.
                    let seed = replication.seed;
                    passed.map_err(|error| Error::Replication { seed, error: Box::new(error) })?;
                }
                Ok(RunNews::Ended { place }) => {
                    let attempt = running.0.remove(&place).expect("it was running");
                    match attempt.thread.join().flatten().unwrap_or_else(|it| resume_unwind(it)) {
                        Err(Error::Memory { .. }) if attempt.at_once > 1 => {
                            at_once = at_once.min(attempt.at_once / 2);
                            to_repeat.insert(place, attempt.replication);
                        }
                        result => {
                            if !matches!(result, Ok(Some(_))) {
                                first_unmeasured = first_unmeasured.min(place);
                                running.stop_from(place);
                            }
                            results.insert(place, (attempt.replication.seed, result));
                        }
                    }
                }
            }
        }
    }

    /// Starts `replication` as one of so many runs `at_once`.
    fn start<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        place: usize,
        replication: Replication,
        at_once: usize,
        sender: &Sender<RunNews>,
    ) -> Result<Attempt<'scope, T>, Error> {
        let (stop, warnings) = (StopHandle::new(), sender.clone());
        if self.goal.stop.is_stopped() {
            stop.stop();
        }
        let mut simulation = self.each.clone().seed(replication.seed).stop_handle(stop.clone());
        simulation.setup.listener =
            Listener::new(move |warning| _ = warnings.send(RunNews::Warning(warning.clone())));
        simulation.setup.sink =
            simulation.setup.sink.map(|sink| forwarding(&sink, place, replication, sender.clone()));
        // States need not be `Sync`, so copies are made on this thread.
        let run = self.prepare(&simulation, replication.seed, at_once);

        let (goal, measure, sender) = (self.goal, self.measure, sender.clone());
        let work = move || {
            let result = catch_unwind(AssertUnwindSafe(|| {
                let (mut run, goal) = (run?, Goal { stop: &simulation.setup.stop, ..goal });
                let is_whole =
                    run.advance(goal, simulation.setup.callbacks(None))? != Status::Interrupted;
                is_whole.then(|| run.into_outcome().map(measure)).transpose()
            }));
            _ = sender.send(RunNews::Ended { place });
            result
        };
        let builder = thread::Builder::new().stack_size(self.plan.memory_plan.stack_bytes as usize);
        let refused = |error| Error::Worker(format!("cannot start a thread: {error}"));
        let thread = builder.spawn_scoped(scope, work).map_err(refused)?;
        Ok(Attempt { replication, at_once, stop, thread })
    }

    fn prepare(
        &self,
        simulation: &Simulation<'m, M>,
        seed: u64,
        at_once: usize,
    ) -> Result<RunOf<'m, M>, Error> {
        let mut plan = self.plan.clone();
        (plan.seed, plan.memory_limit) =
            (seed, ByteSize::new(plan.memory_limit.bytes() / at_once as u64));
        let Some(source) = self.source else { return simulation.new_run(plan, None) };
        let cut = source.state.cut.replicated(seed);
        let mut run = simulation.continuation(plan, cut, source.state.plan.lp_count)?;
        run.copy_from(source).map(|()| run)
    }
}

/// A sink that has the calling thread pass outputs to the user's `sink`, apart from those that an earlier
/// attempt at the `replication` has passed.
fn forwarding(
    sink: &Sink,
    place: usize,
    replication: Replication,
    sender: Sender<RunNews>,
) -> Sink {
    let mut to_skip = replication.outputs_passed;
    let take = move |_, outputs: &mut dyn Iterator<Item = Emission>| {
        to_skip -= outputs.take(to_skip).count();
        let ((answer, answers), values) = (channel::bounded(1), outputs.collect());
        let ended = || Error::Output("the replications have been given up".to_owned());
        sender.send(RunNews::Outputs { place, values, answer }).map_err(|_| ended())?;
        answers.recv().map_err(|_| ended())?
    };
    Sink { take: Arc::new(Mutex::new(take)), ..sink.clone() }
}
