//! Runs a model in every way that suits it, and compares the results.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use super::check::check;
use crate::base::lock;
use crate::control::Emission;
use crate::error::{Error, FaultKind};
use crate::event::Key;
use crate::model::{AnyModel, Model, OutputOrder};
use crate::outcome::{Listener, Outcome, Stats, Status, Warning};
use crate::platform::memory::growth;
use crate::run::{Run, Sink};
use crate::settings::{Engine, Gvt};
use crate::simulation::{Paused, Setup, Simulation};

/// The evidence that a model gives one result everywhere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Agreement {
    /// The events that the checking mode executed twice.
    pub events_checked: u64,
    /// The runs that agreed, the sequential one first. A stop request leaves the list short.
    pub trials: Vec<Trial>,
}

/// One run of a verification.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// Its engine.
    pub engine: Engine,
    /// Its GVT algorithm, on the optimistic engine.
    pub gvt: Option<Gvt>,
    /// Its measurements.
    pub stats: Stats,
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
        check(self, None)
    }

    /// Runs [`check`](Self::check), then every engine and GVT algorithm that suits the model, and
    /// compares their digests, final states and outputs. The commit hook runs in each of those runs, and
    /// the listener for outputs in none.
    ///
    /// # Errors
    /// [`Error::Mismatch`] if the model differs from run to run, or an engine from the sequential one. Otherwise as for `check`.
    pub fn verify(&self) -> Result<Agreement, Error> {
        verify(self, None)
    }
}

impl<M: Model> Paused<'_, M>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    /// [`Simulation::check`], on a copy that goes on from here.
    ///
    /// # Errors
    /// As for that.
    pub fn check(&self) -> Result<u64, Error> {
        check(&self.simulation, Some(self.run()?))
    }

    /// [`Simulation::verify`], on copies that go on from here.
    ///
    /// # Errors
    /// As for that.
    pub fn verify(&self) -> Result<Agreement, Error> {
        verify(&self.simulation, Some(self.run()?))
    }
}

/// What a verification needs the model's types for.
trait Subject {
    fn check(&self) -> Result<u64, Error>;
    /// Runs the model under `setup`. The final states of the first run are kept. A later run also returns the
    /// first LP that ends in another state.
    fn run(&mut self, setup: Setup) -> Result<(Stats, Option<usize>), Error>;
}

struct TypedSubject<'a, 'm, M: Model> {
    simulation: &'a Simulation<'m, M>,
    /// The run to go on from, unless the runs start at time 0.
    source: Option<&'a Run<'a, M::State, M::Event>>,
    first_states: Option<Vec<M::State>>,
}

impl<M: Model<State: PartialEq, Event: PartialEq + Debug>> Subject for TypedSubject<'_, '_, M> {
    fn check(&self) -> Result<u64, Error> {
        check(self.simulation, self.source)
    }

    fn run(&mut self, setup: Setup) -> Result<(Stats, Option<usize>), Error> {
        let simulation = self.simulation.with_setup(setup);
        let Outcome { states, stats } = match self.source {
            Some(source) => {
                let mut run = simulation.copy_of(source, simulation.full_plan()?)?;
                run.advance(
                    simulation.setup.goal(Key::NEVER, false),
                    simulation.setup.callbacks(None),
                )?;
                run.into_outcome()
            }
            None => simulation.run(),
        }?;
        let differing = self.first_states.iter().flatten().zip(&states).position(|(a, b)| a != b);
        self.first_states.get_or_insert(states);
        Ok((stats, differing))
    }
}

fn verify<M: Model<State: PartialEq, Event: PartialEq + Debug>>(
    simulation: &Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
) -> Result<Agreement, Error> {
    let mut subject = TypedSubject { simulation, source, first_states: None };
    compare_engines(simulation.model, &simulation.setup, &mut subject)
}

/// All that a run has given its user.
struct Observed {
    stats: Stats,
    /// The first LP whose final state is not that of the first run.
    differing_lp: Option<usize>,
    outputs: Vec<Emission>,
}

/// Runs the `subject` under `setup`, with a listener that keeps all outputs.
fn observe(
    model: &dyn AnyModel,
    mut setup: Setup,
    subject: &mut dyn Subject,
) -> Result<Observed, Error> {
    let outputs = Arc::new(Mutex::new(Vec::new()));
    let (kept, audience) = (Arc::clone(&outputs), setup.audience().or_any());
    let memory_plan = setup.plan(model)?.memory_plan;
    let take = move |_, outputs: &mut dyn Iterator<Item = Emission>| {
        let (mut kept, _guard) = (lock(&kept), growth::AllocationGuard::new(&memory_plan));
        for output in outputs {
            if kept.len() == kept.capacity() {
                growth::try_grow(&mut kept, 1)?;
            }
            kept.push(output);
        }
        Ok(())
    };
    // The user has not chosen this run's settings, so warnings about them would only confuse.
    setup.listener = Listener::new(|_| {});
    setup.sink =
        Some(Sink { audience, order: OutputOrder::Global, take: Arc::new(Mutex::new(take)) });
    setup.settings.wall_limit = None;
    let (mut stats, differing_lp) = subject.run(setup)?;
    stats.warnings.retain(|warning| !matches!(warning, Warning::Ignored { .. }));
    Ok(Observed { stats, differing_lp, outputs: std::mem::take(&mut lock(&outputs)) })
}

fn compare_engines(
    model: &dyn AnyModel,
    setup: &Setup,
    subject: &mut dyn Subject,
) -> Result<Agreement, Error> {
    let setup = setup.without_cluster();
    let on = |engine| {
        let mut setup = setup.clone();
        setup.settings.engine = Some(engine);
        setup
    };
    // One worker would never roll back, so it is used only if the user asks for it.
    let planned = on(Engine::Optimistic).plan(model)?;
    let threads = setup.settings.threads.unwrap_or(planned.threads.max(2));
    let events_checked = subject.check().map_err(|error| match error {
        Error::Model { fault, .. } if matches!(fault.kind, FaultKind::DiffersBetweenRuns(_)) => {
            Error::Mismatch(fault.to_string())
        }
        other => other,
    })?;
    let mut agreement = Agreement { events_checked, trials: Vec::new() };

    let conservative = (planned.lookahead > 0.0).then_some((Engine::Conservative, None));
    let schemes = std::iter::once((Engine::Sequential, None))
        .chain(Gvt::ALL.iter().map(|&gvt| (Engine::Optimistic, Some(gvt))))
        .chain(conservative)
        .chain([(Engine::Breathing, None)]);
    let mut oracle = None;
    for (engine, gvt) in schemes {
        let mut trial = on(engine);
        (trial.settings.threads, trial.settings.gvt) = (Some(threads), gvt);
        let found = observe(model, trial, subject)?;
        if found.stats.status == Status::Interrupted {
            break;
        }
        if let Some(oracle) = &oracle
            && let Some(difference) = difference(oracle, &found)
        {
            assure_repeatable(oracle, &observe(model, on(Engine::Sequential), subject)?)?;
            let scheme = gvt.map_or(String::new(), |gvt| format!(" with {gvt} GVT"));
            return Err(Error::Mismatch(format!(
                "the {engine} engine{scheme} differs from the sequential one: {difference}"
            )));
        }
        agreement.trials.push(Trial { engine, gvt, stats: found.stats.clone() });
        oracle.get_or_insert(found);
    }
    Ok(agreement)
}

/// Fails if the sequential engine, run `again`, differs from itself. The check can miss a model that differs
/// only now and then, and another engine must not be blamed for that.
fn assure_repeatable(oracle: &Observed, again: &Observed) -> Result<(), Error> {
    match difference(oracle, again).filter(|_| again.stats.status != Status::Interrupted) {
        Some(difference) => {
            let kind = FaultKind::DiffersBetweenRuns("some event".to_owned());
            Err(Error::Mismatch(format!("{kind}. In that run {difference}")))
        }
        None => Ok(()),
    }
}

fn difference(oracle: &Observed, other: &Observed) -> Option<String> {
    let history =
        |stats: &Stats| format!("{} events with digest {}", stats.events_committed, stats.digest);
    let (expected, found) = (history(&oracle.stats), history(&other.stats));
    if expected != found {
        return Some(format!("it committed {found}, not {expected}"));
    } else if let Some(lp) = other.differing_lp {
        return Some(format!("LP {lp} ends in another state"));
    }
    let same = oracle.outputs.iter().zip(&other.outputs).take_while(|(a, b)| a == b).count();
    let Emission { key, lp, .. } = oracle.outputs.get(same).or(other.outputs.get(same))?;
    Some(format!("LP {lp} has another output at time {:?}", key.time()))
}
