//! The engines, which decide when a worker may execute an event.
//!
//! Each engine is one short loop that a [`Worker`] runs for the length of a [`Phase`]. The worker does the
//! executing, undoing and committing, so an engine holds only its policy and the state that the policy needs.
//! Start with [`optimistic`], which is Time Warp on one screen.

mod alone;
mod breathing;
mod conservative;
mod optimistic;
mod sequential;

use crate::gvt::Aborted;
use crate::model::Model;
use crate::settings::Engine;
use crate::worker::{Phase, Saver, Worker};

/// The engine of one phase, with whatever its workers share beyond the phase itself.
pub(crate) enum PhaseEngine {
    Sequential,
    /// Any parallel engine, when only one worker is active.
    Alone,
    Conservative,
    Breathing(breathing::Horizon),
    Optimistic(optimistic::Coordination),
}

impl PhaseEngine {
    pub fn new(phase: &Phase) -> Self {
        let plan = phase.shared.plan;
        match plan.engine {
            Engine::Sequential => Self::Sequential,
            _ if plan.runs_alone(phase.workers) => Self::Alone,
            Engine::Conservative => Self::Conservative,
            Engine::Breathing => Self::Breathing(breathing::Horizon::new(phase.control.tree())),
            Engine::Optimistic => {
                Self::Optimistic(optimistic::Coordination::new(plan, phase.workers))
            }
        }
    }

    /// Takes `worker` through the phase. Unless that ends the run, every LP is then at GVT and no mail is in flight.
    pub fn run<M: Model, S: Saver<M>>(
        &self,
        worker: &mut Worker<M, S>,
        phase: &Phase,
    ) -> Result<(), Aborted> {
        if let Self::Sequential = self {
            return sequential::run(worker, phase.shared);
        }
        worker.begin_phase(phase);
        match self {
            Self::Alone => alone::run(worker, phase),
            Self::Breathing(horizon) => breathing::run(worker, phase, horizon),
            Self::Optimistic(coordination) => optimistic::run(worker, phase, coordination),
            Self::Sequential | Self::Conservative => conservative::run(worker, phase),
        }?;
        worker.end_phase(phase)
    }
}
