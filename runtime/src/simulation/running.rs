//! Runs a simulation from its start to its end, as one advance with no pause.
//!
//! This file also completes the plan with what pilot runs find out, for paused runs too.

use std::sync::Arc;

use super::any::AnySimulation;
use super::builder::Simulation;
use super::calibrate::calibrate;
use super::traffic::traffic;
use crate::error::Error;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::Model;
use crate::outcome::{Outcome, Warning};
use crate::plan::Plan;
use crate::run::Observer;
use crate::settings::{Mapping, Setting};

impl<M: Model> Simulation<'_, M> {
    /// Runs the model to its end, and returns the final states and the statistics. The run has its
    /// own worker threads, all of which have ended when the call returns.
    ///
    /// # Errors
    /// If a setting is invalid, the model fails in an event that is not rolled back, or memory runs
    /// out.
    pub fn run(&self) -> Result<Outcome<M::State>, Error> {
        self.run_with(None)
    }

    /// Runs as [`run`](Self::run) does, and passes every round to `observer`, in order, on the
    /// calling thread. Rounds arrive in bursts. If the observer cannot keep up, the workers wait
    /// for it between two rounds.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_observed(
        &self,
        mut observer: impl FnMut(&Round),
    ) -> Result<Outcome<M::State>, Error> {
        self.run_with(Some(&mut observer))
    }

    #[inline(never)]
    fn run_with(&self, observer: Observer) -> Result<Outcome<M::State>, Error> {
        let goal = self.setup.goal(Key::NEVER, false);
        let mut run = self.together("run", || self.new_run(self.full_plan()?, None))?;
        run.advance(goal, self.setup.callbacks(observer))?;
        run.into_outcome()
    }

    /// The plan for a real run. Unlike [`plan`](Self::plan), this may make pilot runs.
    pub(crate) fn full_plan(&self) -> Result<Plan, Error> {
        full_plan(self)
    }
}

/// Makes the plan, and adds what may need a pilot run: the costs of an emulated machine, and a
/// mapping by traffic.
fn full_plan(simulation: &dyn AnySimulation) -> Result<Plan, Error> {
    let mut plan = simulation.setup().plan(simulation.any_model())?;
    plan.emulation = calibrate(simulation, &plan)?;
    let workers = plan.threads * plan.ranks;
    if plan.mapping == Mapping::Traffic && workers > 1 {
        // A run across ranks makes no pilot run, which would need all LPs on every rank.
        match traffic(simulation, plan.ranks == 1)? {
            Some(graph) => plan.parts = Some(Arc::new(graph.partition(workers)?)),
            None => {
                let instead =
                    "LPs are mapped in blocks, since the model gives no graph of its traffic";
                plan.warnings.push(Warning::NotAcrossRanks { setting: Setting::Mapping, instead });
            }
        }
    }
    Ok(plan)
}
