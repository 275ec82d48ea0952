//! Stop handles, and models that end their own runs.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use warpline::*;

use crate::support::*;

#[test]
fn a_stop_leaves_exactly_the_states_of_its_gvt() {
    let model = hopping(64);
    for scheme in with_oracle(&model, 3) {
        let stop = StopHandle::new();
        let watch = |round: &Round| {
            if round.gvt > 20.0 {
                stop.stop();
            }
        };
        let stopped = scheme.stop_handle(stop.clone()).run_observed(watch).unwrap();
        assert_eq!(stopped.stats.status, Status::Interrupted);
        let oracle = sequential(&model).end(stopped.stats.final_gvt).run().unwrap();
        assert_eq!((stopped.stats.digest, stopped.states), (oracle.stats.digest, oracle.states));
    }
}

#[test]
fn a_stop_before_the_start_runs_nothing() {
    let (model, stop) = (hopping(8), StopHandle::new());
    stop.stop();
    for scheme in with_oracle(&model, 3) {
        let stats = scheme.stop_handle(stop.clone()).run().unwrap().stats;
        assert_eq!((stats.status, stats.events_committed), (Status::Interrupted, 0));
    }
}

#[test]
fn a_model_ends_the_run_one_lookahead_after_its_event() {
    for lookahead in [0.0, 0.1] {
        let start = |ctx: &mut Context<u64>| {
            if ctx.lp().index() == 9 {
                ctx.send(ctx.lp(), 25.0, u64::MAX);
            }
            one_each(ctx)
        };
        let model = Toy::new(64, start, |state, &event, ctx| match event {
            u64::MAX => ctx.end_run(),
            _ => hop(state, &event, ctx),
        });
        let (oracle, _) = agree(&model.with_lookahead(lookahead), 4, f64::INFINITY);
        assert_eq!(
            (oracle.stats.status, oracle.stats.final_gvt),
            (Status::EndedByModel, 25.0 + lookahead)
        );
    }
}

#[test]
fn a_model_that_ends_the_run_and_then_runs_dry_has_ended_it() {
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), 1.0, 0);
        0
    };
    let model = Toy::new(4, start, |_, _, ctx| ctx.end_run()).with_lookahead(5.0);
    for (end, reached) in [(f64::INFINITY, 6.0), (100.0, 6.0), (3.0, 3.0)] {
        let (oracle, _) = agree(&model, 3, end);
        assert_eq!((oracle.stats.status, oracle.stats.final_gvt), (Status::EndedByModel, reached));
    }
}

/// Runs every scheme on a model whose `handle` is given the number of the execution and the stop.
fn with_each_scheme(
    lps: usize,
    lookahead: f64,
    handle: fn(u64, &StopHandle, &mut u64, &mut Context<u64>),
    check: impl Fn(Simulation<Toy>, &AtomicU64, StopHandle) + Sync,
) {
    let run = |index: usize| {
        let (stop, executions) = (StopHandle::new(), Arc::new(AtomicU64::new(0)));
        let (stopper, counter) = (stop.clone(), Arc::clone(&executions));
        let start = |ctx: &mut Context<u64>| {
            ctx.send(ctx.lp(), 1.0, 0);
            0
        };
        let model = Toy::new(lps, start, move |state, _, ctx| {
            handle(counter.fetch_add(1, Ordering::Relaxed), &stopper, state, ctx);
        });
        let model = model.with_lookahead(lookahead);
        if let Some(scheme) = with_oracle(&model, 2).into_iter().nth(index) {
            check(scheme.stop_handle(stop.clone()), &executions, stop);
        }
    };
    (0..11).for_each(run);
}

#[test]
fn a_stop_finishes_its_instant() {
    let tick = |execution, stop: &StopHandle, state: &mut u64, ctx: &mut Context<u64>| {
        if execution == 5500 {
            stop.stop();
        }
        *state += 1;
        let to = ctx.random_lp();
        ctx.send(to, 1.0, 0);
    };
    for lookahead in [0.0, 1.0] {
        with_each_scheme(1000, lookahead, tick, |scheme, _, _| {
            let stopped = scheme.run().unwrap();
            let Stats { final_gvt, events_committed, .. } = stopped.stats;
            assert_eq!(events_committed as f64, 1000.0 * (final_gvt - 1.0), "{:?}", scheme.plan());
            let oracle = scheme
                .engine(Engine::Sequential)
                .stop_handle(StopHandle::new())
                .end(final_gvt)
                .run()
                .unwrap();
            assert_eq!(
                (stopped.stats.digest, stopped.states),
                (oracle.stats.digest, oracle.states)
            );
        });
    }
}

#[test]
fn a_stop_does_not_wait_for_a_batch_of_handlers_that_have_become_slow() {
    const SLOW_FROM: u64 = 100_000;
    let slowing = |execution, stop: &StopHandle, state: &mut u64, ctx: &mut Context<u64>| {
        if execution >= SLOW_FROM {
            stop.stop();
            nap(1000);
        }
        let delay = ctx.exponential(1.0);
        *state += 1;
        ctx.send(ctx.lp(), delay, 0);
    };
    with_each_scheme(1024, 0.0, slowing, |scheme, executions, _| {
        assert_eq!(scheme.run().unwrap().stats.status, Status::Interrupted);
        let slow = executions.load(Ordering::Relaxed) - SLOW_FROM;
        assert!(slow <= 8, "{slow} slow handlers ran: {:?}", scheme.plan());
    });
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_wide_zero_delay_loop_draws_a_warning_and_can_be_stopped() {
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), 2.5, 0);
        0
    };
    let model = Toy::new(500, start, |_, _, ctx| ctx.send(ctx.lp(), 0.0, 0));
    let listening = |simulation: Simulation<'_, Toy>, run: fn(Simulation<Toy>) -> Vec<Warning>| {
        let (stop, heard) = (StopHandle::new(), Arc::new(Mutex::new(Vec::new())));
        let (stopper, log) = (stop.clone(), Arc::clone(&heard));
        let kept = run(simulation.stop_handle(stop).on_warning(move |warning| {
            if let Warning::TimeStandsStill { .. } = warning {
                log.lock().unwrap().push(warning.to_string());
                stopper.stop();
            }
        }));
        let heard = heard.lock().unwrap();
        assert!(matches!(&heard[..], [text] if text.contains("from 2.5: LP ")), "{heard:?}");
        kept
    };
    for simulation in [sequential(&model), Simulation::new(&model).threads(2)] {
        let warnings = listening(simulation, |it| it.run().unwrap().stats.warnings);
        let is_midway = |it: &Warning| matches!(it, Warning::StoppedWithinInstant { time, .. } if time.as_f64() == 2.5);
        assert!(warnings.iter().any(is_midway), "{warnings:?}");
    }
    listening(sequential(&model), |it| it.check().map(|_| Vec::new()).unwrap());
}

#[test]
fn a_blocked_observer_holds_workers_between_rounds_and_a_stop_frees_them() {
    let (mut model, stop) = (hopping(16), StopHandle::new());
    let committed = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&committed);
    model.commit = Box::new(move |_, _, _| _ = counter.fetch_add(1, Ordering::Relaxed));
    let settle = || {
        let mut seen = u64::MAX;
        while std::mem::replace(&mut seen, committed.load(Ordering::Relaxed)) != seen {
            nap(200_000);
        }
    };
    let (mut rounds, mut in_rounds) = (0, 0);
    let simulation = Simulation::new(&model).threads(2).gvt_interval(GvtInterval::Events(4));
    // The run has no end, so the commits settle only if the workers pause.
    let observer = |round: &Round| {
        (rounds, in_rounds) = (rounds + 1, in_rounds + round.events_committed);
        if round.round == 1 {
            settle();
            stop.stop();
        }
    };
    let stats = simulation.stop_handle(stop.clone()).run_observed(observer).unwrap().stats;
    assert_eq!((rounds, in_rounds), (stats.gvt_rounds, stats.events_committed));
    assert!(rounds < 5000, "{rounds}");
    if rounds > 2048 {
        assert!(stats.warnings.iter().any(|it| matches!(it, Warning::SlowObserver { .. })));
        assert!(stats.workers.iter().all(|worker| worker.seconds.throttled > 0.1));
    }
}
