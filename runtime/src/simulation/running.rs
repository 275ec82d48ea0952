//! A run from its start to its end.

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

    #[inline(never)]
    fn run_with(&self, observer: Observer) -> Result<Outcome<M::State>, Error> {
        let goal = self.setup.goal(Key::NEVER, false);
        let mut run = self.together("run", || self.new_run(self.full_plan()?, None))?;
        run.advance(goal, self.setup.callbacks(observer))?;
        run.into_outcome()
    }

    pub(crate) fn full_plan(&self) -> Result<Plan, Error> {
        full_plan(self)
    }
}

/// The plan, together with what only a pilot run can tell: the costs of an emulated machine, and a mapping by traffic.
fn full_plan(simulation: &dyn AnySimulation) -> Result<Plan, Error> {
    let mut plan = simulation.setup().plan(simulation.any_model())?;
    plan.emulation = calibrate(simulation, &plan)?;
    let workers = plan.threads * plan.ranks;
    if plan.mapping == Mapping::Traffic && workers > 1 {
        // A pilot would need all LPs on every rank.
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
