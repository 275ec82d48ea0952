//! Finds out which LPs talk to each other: from the model, or else from a short sequential pass.

use std::time::{Duration, Instant};

use super::builder::Simulation;
use super::walk;
use super::walk::{Visitor, Walk};
use crate::base::LpId;
use crate::error::Error;
use crate::event::Event;
use crate::mapping::{Flows, Graph};
use crate::model::{Model, Outbox};
use crate::plan::Plan;
use crate::run::protected;
use crate::settings::Setting;
use crate::worker::{Handled, Lp};

/// Enough to meet each of an LP's few neighbours several times, within these bounds.
const EVENTS_PER_LP: u64 = 32;
const FEWEST_EVENTS: u64 = 1 << 16;
const MOST_EVENTS: u64 = 1 << 25;
/// For slow events. An emulated run must not depend on the host, and does without.
const LONGEST_PILOT: Duration = Duration::from_secs(5);

struct Plain<'a, M>(&'a M);

impl<M: Model> Visitor<M> for Plain<'_, M> {
    fn execute(
        &mut self,
        lp: &mut Lp<M::State>,
        event: &Event<M::Event>,
        outbox: &mut Outbox<M::Event>,
    ) -> Handled<M::Event> {
        lp.handle(event, outbox, |state, ctx| self.0.handle(state, &event.payload, ctx))
    }
}

/// `None` if the model gives no graph, and there is to be no pilot.
pub(crate) fn traffic<M: Model>(
    simulation: &Simulation<M>,
    may_pilot: bool,
) -> Result<Option<Graph>, Error> {
    let plan = walk::plan(simulation)?;
    protected::<M::State, _>(&plan, || {
        let mut flows = Flows::new(plan.lp_count);
        if !ask(simulation.model, &plan, &mut flows)? {
            if !may_pilot {
                return Ok(None);
            }
            pilot(simulation, &plan, &mut flows)?;
        }
        flows.into_graph().map(Some)
    })
}

/// Says whether the model has an answer for any LP.
fn ask<M: Model>(model: &M, plan: &Plan, flows: &mut Flows) -> Result<bool, Error> {
    let mut has_answered = false;
    for from in (0..plan.lp_count).map(LpId) {
        for (to, rate) in
            model.traffic_from(from).inspect(|_| has_answered = true).unwrap_or_default()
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

fn pilot<M: Model>(
    simulation: &Simulation<M>,
    plan: &Plan,
    flows: &mut Flows,
) -> Result<(), Error> {
    let mut walk = Walk::new(simulation, plan, None)?;
    let (started, is_timed) = (Instant::now(), simulation.settings.emulation.is_none());
    for _ in 0..(EVENTS_PER_LP * u64::from(plan.lp_count)).clamp(FEWEST_EVENTS, MOST_EVENTS) {
        // The run itself will report a fault, and whatever came before it is a fair sample.
        let Ok(Some(event)) = walk.step(&mut Plain(simulation.model)) else { break };
        flows.add(event.key.sender(), event.to, 1.0);
        if walk.is_stopped() || (is_timed && started.elapsed() > LONGEST_PILOT) {
            break;
        }
    }
    Ok(())
}
