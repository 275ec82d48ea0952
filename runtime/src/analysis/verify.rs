//! Runs a model in every way that suits it, and compares the results.

use std::fmt::Debug;

use crate::error::{Error, FaultKind};
use crate::model::Model;
use crate::outcome::{Outcome, Stats, Status};
use crate::settings::{Engine, Gvt};
use crate::simulation::Simulation;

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

pub(crate) fn verify<M: Model>(simulation: &Simulation<M>) -> Result<Agreement, Error>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    // One worker would never roll back, so it is used only if the user asks for it.
    let planned = simulation.clone().engine(Engine::Optimistic).plan()?.threads;
    let threads = simulation.settings.threads.unwrap_or(planned.max(2));
    let events_checked = simulation.check().map_err(|error| match error {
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
        let outcome = run.run()?;
        if outcome.stats.status == Status::Interrupted {
            break;
        }
        if let Some(difference) = oracle.as_ref().and_then(|oracle| difference(oracle, &outcome)) {
            if let Some(oracle) = &oracle {
                assure_repeatable(simulation, oracle)?;
            }
            let scheme = gvt.map_or(String::new(), |gvt| format!(" with {gvt} GVT"));
            return Err(Error::Mismatch(format!(
                "the {engine} engine{scheme} differs from the sequential one: {difference}"
            )));
        }
        agreement.trials.push(Trial { engine, gvt, stats: outcome.stats.clone() });
        oracle.get_or_insert(outcome);
    }
    Ok(agreement)
}

/// The check can miss a model that differs only now and then, and an engine must not be blamed for it.
fn assure_repeatable<M: Model<State: PartialEq>>(
    simulation: &Simulation<M>,
    oracle: &Outcome<M::State>,
) -> Result<(), Error> {
    let again = simulation.clone().engine(Engine::Sequential).run()?;
    match difference(oracle, &again).filter(|_| again.stats.status != Status::Interrupted) {
        Some(difference) => {
            let kind = FaultKind::DiffersBetweenRuns("some event".to_owned());
            Err(Error::Mismatch(format!("{kind}. In that run {difference}")))
        }
        None => Ok(()),
    }
}

fn difference<S: PartialEq>(oracle: &Outcome<S>, other: &Outcome<S>) -> Option<String> {
    let history =
        |stats: &Stats| format!("{} events with digest {}", stats.events_committed, stats.digest);
    let (expected, found) = (history(&oracle.stats), history(&other.stats));
    if expected != found {
        return Some(format!("it committed {found}, not {expected}"));
    }
    let lp = oracle.states.iter().zip(&other.states).position(|(a, b)| a != b)?;
    Some(format!("LP {lp} ends in another state"))
}
