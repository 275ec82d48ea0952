//! The loop of a run's only active worker.
//!
//! With no peers there is no mail, and the worker's own least event is GVT. It still gains from running a
//! tick at a time, since that spares sorting and lets the processor overlap events. But a tick runs out of
//! order, so it must either fit in the lookahead or be speculative. For each round the worker picks the
//! [way](Way) that suits the model.

use std::time::Duration;

use crate::control::RoundResult;
use crate::event::Key;
use crate::gvt::Aborted;
use crate::machine;
use crate::model::Model;
use crate::outcome::Activity;
use crate::plan::Plan;
use crate::settings::{Engine, Throttle};
use crate::worker::{DeferralRule, Phase, Quota, Saver, Shared, Worker};

/// Smaller ticks than this are slower than keeping to the order of events.
const FEWEST_IN_TICK: usize = 96;
/// Speculating saves only a few nanoseconds an event, so little may be lost to it. With fewer pending events
/// than this, too many children would fall within their tick.
const FEWEST_TO_SPECULATE: usize = 8 * FEWEST_IN_TICK;
/// Copying a larger state than this would cost more than speculating saves.
const LARGEST_SAVED_STATE: usize = 64;
/// So would undoing slower events than this, however seldom.
const SLOWEST_EVENT_NANOS: f64 = 500.0;
/// The most rounds that run in order before ticks are tried again, after they have turned out not to pay.
const LONGEST_COOLDOWN: u64 = 256;
/// The ticks that must have run before they are judged.
const TRIAL_TICKS: u32 = 256;

#[derive(Clone, Copy, PartialEq)]
enum Strategy {
    /// In the sequential engine's loop.
    InOrder,
    /// In ticks that fit in the lookahead.
    Safe,
    Speculative,
}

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

        // The loop that keeps to the order can only take over once no event lags behind those that have run.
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

/// Each way that the model allows, for two rounds in turn.
fn strategy_for_tests<M: Model, S: Saver<M>>(plan: &Plan, round: u64) -> Strategy {
    match round / 2 % 3 {
        0 => Strategy::InOrder,
        1 if !S::IS_PRICED && plan.engine != Engine::Conservative => Strategy::Speculative,
        _ => Strategy::Safe,
    }
}

/// Runs ticks below `until` until a round is due, and returns how many.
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
                true,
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
