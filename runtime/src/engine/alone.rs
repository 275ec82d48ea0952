//! The loop of a run's only active worker.
//!
//! With no other workers there is no mail, and the worker's own earliest event is GVT. The worker
//! still gains from running a tick at a time, because ticks need less sorting and let the processor
//! overlap events. But a tick's events run out of order, so a tick must either fit in the lookahead
//! or be speculative. Before each round the worker picks the [`Strategy`] that suits the model.
//!
//! If ticks turn out not to pay, the worker goes back to the sequential loop for some rounds,
//! called the *cooldown*. Each cooldown is about four times as long as the previous one.

use std::time::Duration;

use crate::control::RoundResult;
use crate::event::Key;
use crate::gvt::Aborted;
use crate::machine;
use crate::model::Model;
use crate::outcome::Activity;
use crate::plan::Plan;
use crate::settings::{Engine, Throttle};
use crate::worker::{DeferralRule, Phase, Quota, SafeEvents, Saver, Shared, Worker};

/// Ticks with fewer events than this are slower than executing the events in order.
const FEWEST_IN_TICK: usize = 96;
/// The fewest pending events with which the worker speculates. With fewer, too many sends would be
/// due within the tick that sent them. Speculating saves only a few nanoseconds for each event, so
/// it cannot pay for many rollbacks.
const FEWEST_TO_SPECULATE: usize = 8 * FEWEST_IN_TICK;
/// Copying a state of more bytes than this would cost more than speculating saves.
const LARGEST_SAVED_STATE: usize = 64;
/// Undoing slower events than this, even seldom, would cost more than speculating saves.
const SLOWEST_EVENT_NANOS: f64 = 500.0;
/// The most rounds in a cooldown.
const LONGEST_COOLDOWN: u64 = 256;
/// The number of ticks that must have run before the worker judges whether ticks pay.
const TRIAL_TICKS: u32 = 256;

/// How the worker executes the events between two rounds.
#[derive(Clone, Copy, PartialEq)]
enum Strategy {
    /// It uses the sequential engine's loop.
    InOrder,
    /// It runs ticks that fit in the lookahead, and saves nothing.
    Safe,
    /// It runs ticks that may reach beyond the lookahead, and saves states for rollbacks.
    Speculative,
}

/// Executes events until a round ends the phase.
pub(super) fn run<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    phase: &Phase,
) -> Result<(), Aborted> {
    let shared = phase.shared;
    let mut gvt = phase.control.protocol(shared.plan.gvt);
    let (mut strategy, mut ticks, mut rounds) = (Strategy::InOrder, 0u32, 0u64);
    let (mut cooldown, mut cooldown_until) = (0, 0);
    while worker.is_running(shared)? {
        worker.switch(Activity::Executing);
        rounds += 1;
        if ticks >= TRIAL_TICKS && (worker.tick_events() < FEWEST_IN_TICK || worker.has_hot_lps()) {
            cooldown = (4 * cooldown + 4).min(LONGEST_COOLDOWN);
            (cooldown_until, ticks) = (rounds + cooldown, 0);
        }
        let wanted = match rounds {
            _ if shared.plan.forces_rare_paths => strategy_for_tests::<M, S>(shared.plan, rounds),
            _ if rounds < cooldown_until => Strategy::InOrder,
            _ => suitable_strategy(worker, shared),
        };

        // Ticks may have left pending events that are earlier than some executed events. The
        // sequential loop can only take over once further ticks have run those events.
        let caught_up = worker.executed_bound();
        if wanted != Strategy::InOrder {
            strategy = wanted;
            ticks = ticks.saturating_add(run_ticks(worker, shared, strategy, Key::NEVER));
        } else if strategy != Strategy::InOrder && worker.next_key() < caught_up {
            run_ticks(worker, shared, strategy, caught_up);
        } else {
            (strategy, ticks) = (Strategy::InOrder, 0);
            worker.execute_in_order(shared).map_err(|fault| shared.abort(fault.into()))?;
        }
        worker.join_round();
        while !gvt.step(&mut worker.in_round(phase))? {}
    }
    Ok(())
}

/// The strategy that should be fastest, given the latest pace and the cost of saving a state.
fn suitable_strategy<M: Model, S: Saver<M>>(worker: &Worker<M, S>, shared: &Shared) -> Strategy {
    let (plan, pace) = (shared.plan, worker.result.pace);
    let is_cheap_to_speculate = !S::IS_PRICED
        && S::COPIED_BYTES <= LARGEST_SAVED_STATE
        && pace.event_nanos <= SLOWEST_EVENT_NANOS
        && worker.partition.pending.len() >= FEWEST_TO_SPECULATE;
    if pace.batch < FEWEST_IN_TICK as u64 {
        Strategy::InOrder
    } else if pace.safe_tick >= FEWEST_IN_TICK as f64 {
        Strategy::Safe
    } else if is_cheap_to_speculate && plan.engine != Engine::Conservative {
        Strategy::Speculative
    } else {
        Strategy::InOrder
    }
}

/// Takes turns between the strategies that the model allows, two rounds at a time, so that tests
/// cover the changes between them.
fn strategy_for_tests<M: Model, S: Saver<M>>(plan: &Plan, round: u64) -> Strategy {
    match round / 2 % 3 {
        0 => Strategy::InOrder,
        1 if !S::IS_PRICED && plan.engine != Engine::Conservative => Strategy::Speculative,
        _ => Strategy::Safe,
    }
}

/// Runs ticks below `until` until a round is due, and returns the number of ticks.
fn run_ticks<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    shared: &Shared,
    strategy: Strategy,
    until: Key,
) -> u32 {
    let (plan, RoundResult { pace, .. }) = (shared.plan, worker.result);
    let batch = pace.batch as f64;
    worker.plan_ticks_of(if strategy == Strategy::Safe {
        batch.min(pace.safe_tick)
    } else {
        batch
    });
    let began = machine::now();
    let (mut executed, mut ticks) = (0, 0);
    while executed < pace.interval && !worker.must_yield(shared) {
        let (next, quota) = (worker.next_key(), Quota::within(plan.gvt_interval, executed));
        let is_long = worker.commit_early(shared, next.min(worker.halts().least_cause()));
        if is_long && machine::now() - began > Duration::from_nanos(pace.longest_interval_nanos) {
            break;
        }
        let window = match plan.throttle {
            Throttle::Window(width) => Key::through(next.time() + width),
            _ => Key::NEVER,
        };
        let limit = worker.limit(shared, until.min(window));
        let count = match strategy {
            Strategy::Speculative => {
                worker.speculate(shared, limit, quota, &mut DeferralRule::none())
            }
            _ => worker.run_safely(
                shared,
                limit.min(next.horizon(plan.lookahead).max(next.next())),
                quota,
                SafeEvents::Any,
            ),
        };
        match count {
            Some(count) => (executed, ticks) = (executed + count, ticks + 1),
            // `next` was only a lower bound. The exact key is known now, so try again.
            None if worker.next_key() > next => {}
            None => break,
        }
    }
    ticks
}
