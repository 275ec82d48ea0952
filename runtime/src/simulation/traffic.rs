//! Finds out which LPs talk to each other: from the model, or else from a short sequential pass.

use std::time::{Duration, Instant};

use super::any::AnySimulation;
use super::walk::KeyVisitor;
use crate::base::LpId;
use crate::error::Error;
use crate::event::Key;
use crate::mapping::{Flows, Graph};
use crate::model::AnyModel;
use crate::plan::Plan;
use crate::settings::Setting;
use crate::worker::protected;

/// Enough to meet each of an LP's few neighbours several times, within these bounds.
const EVENTS_PER_LP: u64 = 32;
const FEWEST_EVENTS: u64 = 1 << 16;
const MOST_EVENTS: u64 = 1 << 25;
/// For slow events. An emulated run must not depend on the host, and does without.
const LONGEST_PILOT: Duration = Duration::from_secs(5);

impl KeyVisitor for Flows {
    fn executed(&mut self, key: Key, to: LpId, _work: u64) {
        self.add(key.sender(), to, 1.0);
    }
}

/// `None` if the model gives no graph, and there is to be no pilot.
pub(crate) fn traffic(
    simulation: &dyn AnySimulation,
    may_pilot: bool,
) -> Result<Option<Graph>, Error> {
    let plan = simulation.setup().walk_plan(simulation.any_model())?;
    protected(plan.memory_plan, || {
        let mut flows = Flows::new(plan.lp_count);
        if !ask(simulation.any_model(), &plan, &mut flows)? {
            if !may_pilot {
                return Ok(None);
            }
            pilot(simulation, &plan, &mut flows)?;
        }
        flows.into_graph().map(Some)
    })
}

/// Says whether the model has an answer for any LP.
fn ask(model: &dyn AnyModel, plan: &Plan, flows: &mut Flows) -> Result<bool, Error> {
    let mut has_answered = false;
    for from in (0..plan.lp_count).map(LpId) {
        for (to, rate) in
            model.declared_traffic(from).inspect(|_| has_answered = true).unwrap_or_default()
        {
            if to.0 >= plan.lp_count || !(0.0..f64::INFINITY).contains(&rate) {
                let reason = format!(
                    "the model gives LP {from} traffic of {rate} to LP {to}; expected a finite rate of \
                     at least 0, to one of its {} LPs",
                    plan.lp_count
                );
                return Err(Error::invalid(Setting::Mapping, reason));
            }
            flows.add(from, to, rate);
        }
    }
    Ok(has_answered)
}

fn pilot(simulation: &dyn AnySimulation, plan: &Plan, flows: &mut Flows) -> Result<(), Error> {
    let mut walk = simulation.walk(plan)?;
    let (started, is_timed) = (Instant::now(), simulation.setup().settings.emulation.is_none());
    for _ in 0..(EVENTS_PER_LP * u64::from(plan.lp_count)).clamp(FEWEST_EVENTS, MOST_EVENTS) {
        // The run itself will report a fault, and whatever came before it is a fair sample.
        let Ok(true) = walk.visit_next(flows) else { break };
        if simulation.setup().stop.is_stopped() || (is_timed && started.elapsed() > LONGEST_PILOT) {
            break;
        }
    }
    Ok(())
}
