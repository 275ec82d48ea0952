//! Measures what a model's events cost on this machine, in a short pilot run.

use std::thread;
use std::time::Duration;

use super::any::AnySimulation;
use super::builder::Simulation;
use crate::base::StopHandle;
use crate::error::Error;
use crate::event::Key;
use crate::machine::measure;
use crate::metrics::Round;
use crate::model::Model;
use crate::outcome::Listener;
use crate::plan::{Plan, Settings};
use crate::run::{Callbacks, Goal};
use crate::settings::{ByteSize, Emulation, Engine};

/// The pilot's length. Its first half is a warm-up.
const PILOT: Duration = Duration::from_millis(200);
/// An event takes at least this long, however much of it seems to be declared work.
const LEAST_EVENT_NANOS: f64 = 10.0;

impl<M: Model> Simulation<'_, M> {
    /// The emulated machine, with the costs that were left to [`Emulation::auto`] measured, as a run
    /// would measure them. That takes set-up and 0.2 s of a real run, which calls no commit hook. A
    /// cost that cannot be measured, for want of events or of a second CPU, keeps its default.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn calibrate(&self) -> Result<Option<Emulation>, Error> {
        calibrate(self, &self.plan()?)
    }
}

pub(crate) fn calibrate(
    simulation: &dyn AnySimulation,
    plan: &Plan,
) -> Result<Option<Emulation>, Error> {
    match plan.emulation {
        Some(costs) if costs.is_auto() => {
            let transfer = || measure::transfer(&plan.topology);
            costs.measured(transfer, measure::op, |op| event_costs(simulation, plan, op)).map(Some)
        }
        known => Ok(known),
    }
}

/// The nanoseconds of an event apart from its work, and of an op, unless there are no events.
fn event_costs(
    simulation: &dyn AnySimulation,
    plan: &Plan,
    op: f64,
) -> Result<Option<(f64, f64)>, Error> {
    // One breathing worker saves what undoing takes and keeps a history, but has no mail.
    let engine = if plan.engine == Engine::Sequential { plan.engine } else { Engine::Breathing };
    let Settings { end, seed, memory_limit, .. } = simulation.setup().settings;
    let settings = Settings {
        engine: Some(engine),
        threads: Some(1),
        end,
        seed,
        memory_limit,
        ..Settings::default()
    };
    let mut alone = settings.plan(simulation.any_model(), plan.topology.clone())?;
    alone.is_pilot = true;

    // A core is slower when its neighbours are busy, and workers keep to the pace of the slowest.
    let mut halved = alone.clone();
    halved.memory_limit = ByteSize::new(alone.usable_memory().bytes() / 2);
    let two_at_once = || {
        thread::scope(|scope| {
            let other =
                thread::Builder::new().spawn_scoped(scope, || pilot(simulation, &halved)).ok()?;
            let (own, other) = (pilot(simulation, &halved).ok()??, other.join().ok()?.ok()??);
            Some(if own.0 > other.0 { own } else { other })
        })
    };
    let runs_two = plan.threads > 1 && plan.topology.usable_cpus() > 1;
    let sample = runs_two
        .then(two_at_once)
        .flatten()
        .map_or_else(|| pilot(simulation, &alone), |it| Ok(Some(it)))?;
    Ok(sample.map(|(nanos, ops)| {
        let event = (nanos - ops * op).max(LEAST_EVENT_NANOS.min(nanos)).max(1.0);
        (event, if ops > 0.0 { op.min((nanos - event).max(0.0) / ops) } else { op })
    }))
}

/// The nanoseconds and the declared work of an event.
fn pilot(simulation: &dyn AnySimulation, pilot: &Plan) -> Result<Option<(f64, f64)>, Error> {
    let (stop, mut rounds) = (StopHandle::new(), Vec::new());
    let mut observer = |round: &Round| {
        rounds.push(*round);
        if round.wall_seconds > PILOT.as_secs_f64() || simulation.setup().stop.is_stopped() {
            stop.stop();
        }
    };
    let silence = Listener::new(|_| {});
    let callbacks = Callbacks { observer: Some(&mut observer), listener: &silence, sink: None };
    let goal =
        Goal { until: Key::NEVER, stop: &stop, deadline: None, pause_at: None, pauses: false };
    // The run itself will report a fault, and whatever came before it is a fair sample.
    let stats = match simulation.run_pilot(pilot.clone(), goal, callbacks) {
        Ok(stats) => stats,
        Err(error) => error.stats().cloned().ok_or(error)?,
    };

    let late = rounds.iter().filter(|round| round.wall_seconds >= stats.wall_seconds / 2.0);
    let mut rates: Vec<f64> =
        late.filter_map(|round| round.event_rate).filter(|&rate| rate > 0.0).collect();
    rates.sort_unstable_by(f64::total_cmp);
    let rate = rates.get(rates.len() / 2).copied().or(stats.event_rate).filter(|&rate| rate > 0.0);
    Ok(rate.map(|rate| (1e9 / rate, stats.total.work as f64 / stats.events_processed as f64)))
}
