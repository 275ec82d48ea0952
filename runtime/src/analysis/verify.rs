//! Runs a model in every way that suits it, and compares the results.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use super::check::check;
use crate::base::lock;
use crate::control::Emission;
use crate::error::{Error, FaultKind};
use crate::model::{Model, OutputOrder};
use crate::outcome::{Listener, Outcome, Stats, Status, Warning};
use crate::platform::memory::growth;
use crate::run::{Run, Sink};
use crate::settings::{Engine, Gvt};
use crate::simulation::{Paused, Simulation};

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

/// All that a run has given its user.
struct Observed<S> {
    outcome: Outcome<S>,
    outputs: Vec<Emission>,
}

/// Runs from time 0, or with a copy of `source`.
fn record<M: Model>(
    mut simulation: Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
) -> Result<Observed<M::State>, Error> {
    let outputs = Arc::new(Mutex::new(Vec::new()));
    let (kept, audience) = (Arc::clone(&outputs), simulation.audience().or_any());
    let plan = simulation.plan()?;
    let take = move |_, outputs: &mut dyn Iterator<Item = Emission>| {
        let (mut kept, _guard) = (lock(&kept), growth::AllocationGuard::new(&plan.memory_plan));
        for output in outputs {
            if kept.len() == kept.capacity() {
                growth::try_grow(&mut kept, 1)?;
            }
            kept.push(output);
        }
        Ok(())
    };
    // The user has not chosen this run's settings, so warnings about them would only confuse.
    simulation.listener = Listener::new(|_| {});
    simulation.sink =
        Some(Sink { audience, order: OutputOrder::Global, take: Arc::new(Mutex::new(take)) });
    simulation.settings.wall_limit = None;
    let mut outcome = match source {
        Some(source) => {
            let run = simulation.copy_of(source, simulation.full_plan()?);
            Paused::new(&simulation, run).finish()
        }
        None => simulation.run(),
    }?;
    outcome.stats.warnings.retain(|warning| !matches!(warning, Warning::Ignored { .. }));
    Ok(Observed { outcome, outputs: std::mem::take(&mut lock(&outputs)) })
}

fn verify<M: Model>(
    simulation: &Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
) -> Result<Agreement, Error>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    let simulation = &simulation.alone();
    // One worker would never roll back, so it is used only if the user asks for it.
    let planned = simulation.clone().engine(Engine::Optimistic).plan()?.threads;
    let threads = simulation.settings.threads.unwrap_or(planned.max(2));
    let events_checked = check(simulation, source).map_err(|error| match error {
        Error::Model { fault, .. } if matches!(fault.kind, FaultKind::DiffersBetweenRuns(_)) => {
            Error::Mismatch(fault.to_string())
        }
        other => other,
    })?;
    let mut agreement = Agreement { events_checked, trials: Vec::new() };

    let conservative = (simulation.model.lookahead() > 0.0).then_some((Engine::Conservative, None));
    let schemes = std::iter::once((Engine::Sequential, None))
        .chain(Gvt::ALL.iter().map(|&gvt| (Engine::Optimistic, Some(gvt))))
        .chain(conservative)
        .chain([(Engine::Breathing, None)]);
    let mut oracle = None;
    for (engine, gvt) in schemes {
        let mut run = simulation.clone().engine(engine).threads(threads);
        run.settings.gvt = gvt;
        let found = record(run, source)?;
        if found.outcome.stats.status == Status::Interrupted {
            break;
        }
        if let Some(difference) = oracle.as_ref().and_then(|oracle| difference(oracle, &found)) {
            if let Some(oracle) = &oracle {
                assure_repeatable(simulation, source, oracle)?;
            }
            let scheme = gvt.map_or(String::new(), |gvt| format!(" with {gvt} GVT"));
            return Err(Error::Mismatch(format!(
                "the {engine} engine{scheme} differs from the sequential one: {difference}"
            )));
        }
        agreement.trials.push(Trial { engine, gvt, stats: found.outcome.stats.clone() });
        oracle.get_or_insert(found);
    }
    Ok(agreement)
}

/// The check can miss a model that differs only now and then, and an engine must not be blamed for it.
fn assure_repeatable<M: Model<State: PartialEq>>(
    simulation: &Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
    oracle: &Observed<M::State>,
) -> Result<(), Error> {
    let again = record(simulation.clone().engine(Engine::Sequential), source)?;
    match difference(oracle, &again).filter(|_| again.outcome.stats.status != Status::Interrupted) {
        Some(difference) => {
            let kind = FaultKind::DiffersBetweenRuns("some event".to_owned());
            Err(Error::Mismatch(format!("{kind}. In that run {difference}")))
        }
        None => Ok(()),
    }
}

fn difference<S: PartialEq>(oracle: &Observed<S>, other: &Observed<S>) -> Option<String> {
    let history =
        |stats: &Stats| format!("{} events with digest {}", stats.events_committed, stats.digest);
    let (expected, found) = (history(&oracle.outcome.stats), history(&other.outcome.stats));
    if expected != found {
        return Some(format!("it committed {found}, not {expected}"));
    }
    let mut states = oracle.outcome.states.iter().zip(&other.outcome.states);
    if let Some(lp) = states.position(|(a, b)| a != b) {
        return Some(format!("LP {lp} ends in another state"));
    }
    let same = oracle.outputs.iter().zip(&other.outputs).take_while(|(a, b)| a == b).count();
    let Emission { key, lp, .. } = oracle.outputs.get(same).or(other.outputs.get(same))?;
    Some(format!("LP {lp} has another output at time {:?}", key.time()))
}
