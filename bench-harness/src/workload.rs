//! What the harness needs to know about a model.

use std::fmt::Debug;

use serde_json::{Value, json};
use warpline::{LpId, Model, Outcome, Simulation, Stats};

/// Why a model cannot be built from its flags. The command exits with status 2 and this message.
pub type BuildError = Box<dyn std::error::Error + Send + Sync>;

/// The settings of the run that a model's size may depend on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scale {
    /// `--threads`, or its default, times the ranks. It is the same on every engine, the sequential one included.
    /// Without that flag, `predict` builds the model for each number of workers.
    pub threads: usize,
    /// The end time.
    pub end: f64,
}

/// A model's own command-line flags, and the way from them to the model and its results.
///
/// The flags are serialised into each summary's `config`. Their names must differ from the flags
/// that `run` already has.
pub trait Workload: clap::Args + serde::Serialize {
    /// The model. `verify` compares its states and events, and prints an event that goes wrong.
    type Model: Model<State: PartialEq, Event: PartialEq + Debug>;

    /// The end time when `--end` is not given. By default the model runs until it drains.
    const END: f64 = f64::INFINITY;

    /// Builds the model. It may fill in flags that it derives, so that `config` records them.
    ///
    /// # Errors
    /// If the flags are out of range.
    fn build(&mut self, scale: Scale) -> Result<Self::Model, BuildError>;

    /// Whether [`build`](Self::build) uses the end time. A run that is resumed with another end keeps the model
    /// that it had, so if this is true, its `config` says which end that model was built for.
    fn depends_on_end(&self) -> bool {
        true
    }

    /// A new simulation of `model`. If the model's own crate makes it, the engines are compiled there, and not
    /// again with each change to the program.
    fn simulation(model: &Self::Model) -> Simulation<'_, Self::Model> {
        Simulation::new(model)
    }

    /// The flags that have no effect, given the others: each one's name, and when that is so, as in
    /// `("hot-factor", "without --epg")`. Each that the user has typed draws a warning.
    fn ignored_flags(&self) -> Vec<(&'static str, &'static str)> {
        Vec::new()
    }

    /// The summary's `model` object. By default it is what [`combine`](Self::combine) makes of
    /// [`reduce`](Self::reduce).
    fn results(&self, outcome: &Outcome<<Self::Model as Model>::State>) -> Value {
        let mut states =
            outcome.states.iter().enumerate().map(|(lp, state)| (LpId::new(lp), state));
        self.reduce(&mut states).map_or(json!({}), |part| self.combine(&[part], &outcome.stats))
    }

    /// What one rank's final states come to. With an answer, a run across ranks gathers only those, and calls
    /// [`combine`](Self::combine) instead of [`results`](Self::results).
    fn reduce(
        &self,
        states: &mut dyn Iterator<Item = (LpId, &<Self::Model as Model>::State)>,
    ) -> Option<Value> {
        let _ = states;
        None
    }

    /// The summary's `model` object, from what each rank has [reduced](Self::reduce) its states to.
    fn combine(&self, parts: &[Value], stats: &Stats) -> Value {
        let _ = (parts, stats);
        json!({})
    }

    /// Adjusts each simulation after the flags have been applied, to ask for undo records, say.
    fn configure<'m>(
        &self,
        simulation: Simulation<'m, Self::Model>,
    ) -> Simulation<'m, Self::Model> {
        simulation
    }
}
