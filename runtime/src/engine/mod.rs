//! The engines, which decide when a worker may execute an event.
//!
//! Each engine is one short loop that a [`Worker`] runs for the length of a [`Phase`]. The worker
//! does the executing, undoing and committing, so an engine holds only its policy and the state
//! that the policy needs.
//!
//! - [`optimistic`] is Time Warp. Start reading there.
//! - [`conservative`] executes only safe events, with a barrier before more become safe.
//! - [`breathing`] speculates, but holds back its sends to other workers until they are final.
//! - [`sequential`] executes one event after another, and defines the right result.
//! - [`alone`] stands in for a parallel engine while only one worker is active.
//!
//! The conservative and breathing engines work in *supersteps*. In a superstep each worker executes
//! some events, and then all workers meet at a barrier for a round.

mod alone;
mod breathing;
mod conservative;
mod optimistic;
mod sequential;

use crate::gvt::Aborted;
use crate::model::Model;
use crate::settings::Engine;
use crate::worker::{Phase, Saver, Worker};

/// The engine of one phase, with any state that the engine shares between workers.
pub(crate) enum PhaseEngine {
    Sequential,
    /// Replaces a parallel engine when [`Plan::runs_alone`](crate::plan::Plan::runs_alone) holds.
    Alone,
    Conservative,
    Breathing(breathing::Horizon),
    Optimistic(optimistic::Coordination),
}

impl PhaseEngine {
    /// Chooses the engine for `phase`, from the plan and the number of active workers.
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

    /// Takes `worker` through the phase. Unless the phase has ended the run, every LP is then at
    /// GVT and no mail is in flight.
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
