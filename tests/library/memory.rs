//! The memory budget, and the fate of heap data.

use std::sync::Arc;

use warpline::*;

use crate::support::*;

#[test]
fn a_small_limit_holds_optimism_back() {
    // Worker 0 is slow, and nothing else would stop worker 1 from running to the end.
    let model = Toy::new(16, one_each, |state, event, ctx| {
        *state = fold(*state, *event);
        if ctx.lp().index() == 0 {
            nap(20);
        }
        let (to, delay) =
            (if ctx.uniform() < 0.002 { ctx.random_lp() } else { ctx.lp() }, ctx.exponential(1.0));
        ctx.send(to, delay, *state);
    });
    let oracle = sequential(&model).end(800.0).run().unwrap();
    let limits: [_; Gvt::ALL.len()] = [32_000, 32_000, 8000, 1500];
    for (&gvt, limit) in Gvt::ALL.iter().zip(limits) {
        let mut widest = 0.0f64;
        let simulation =
            Simulation::new(&model).end(800.0).threads(2).gvt(gvt).throttle(Throttle::None);
        let outcome = simulation
            .memory_limit(ByteSize::new(limit))
            .run_observed(|round| {
                widest = widest.max(round.lvt.map_or(0.0, |lvt| lvt.max - round.gvt))
            })
            .unwrap();
        assert_same(&oracle, &outcome, gvt);
        assert!(widest < 100.0, "a worker got {widest} ahead of GVT");
    }
}

#[test]
fn a_limit_that_only_just_holds_the_live_events_is_enough() {
    let model = hopping(20);
    let oracle = sequential(&model).end(30.0).run().unwrap();
    for scheme in with_oracle(&model, 3) {
        let outcome = scheme.end(30.0).memory_limit(ByteSize::new(20 * (48 + 40))).run().unwrap();
        assert_same(&oracle, &outcome, "no headroom");
    }
}

#[test]
fn live_events_beyond_the_limit_are_an_error() {
    let doubling =
        Toy::new(8, one_each, |state, event, ctx| (0..2).for_each(|_| hop(state, event, ctx)));
    for scheme in with_oracle(&doubling.with_lookahead(0.1), 3) {
        let error = scheme.memory_limit(ByteSize::new(200_000)).run().unwrap_err();
        assert!(
            matches!(error, Error::Memory { .. }) && error.to_string().contains("195.3 KiB"),
            "{error}"
        );
        assert_eq!(error.stats().unwrap().status, Status::Failed);
    }
}

#[test]
fn set_up_beyond_the_limit_is_refused_early() {
    let flood = |ctx: &mut Context<u64>| (0..1000).map(|_| one_each(ctx)).sum();
    for model in [hopping(2_000_000_000), Toy::new(10_000, flood, hop)] {
        let error =
            Simulation::new(&model).threads(2).memory_limit(ByteSize::mib(4)).run().unwrap_err();
        assert!(matches!(error, Error::Memory { stats: None, .. }), "{error}");
    }
}

#[test]
fn a_handler_that_sends_without_end_is_stopped() {
    let model = Toy::new(2, one_each, |_, _, ctx| {
        loop {
            ctx.send(ctx.lp(), 1.0, 0);
        }
    });
    let error =
        Simulation::new(&model).threads(2).memory_limit(ByteSize::mib(4)).run().unwrap_err();
    assert!(matches!(
        error,
        Error::Model { fault: Fault { kind: FaultKind::TooManySends, .. }, .. }
    ));
}

#[test]
fn declared_heap_memory_counts() {
    let start = |ctx: &mut Context<u64>| (ctx.send(ctx.lp(), 1.0, 10_000), 0).1;
    let model = declaring(Toy::new(4, start, |_, &bytes, ctx| {
        (0..2).for_each(|_| ctx.send(ctx.lp(), 1.0, bytes))
    }));
    for scheme in with_oracle(&model, 2) {
        let error = scheme.end(12.0).memory_limit(ByteSize::mib(1)).run().unwrap_err();
        assert!(error.stats().unwrap().events_committed < 200, "{error}");
    }
}

#[test]
fn heap_data_is_dropped_however_the_run_ends() {
    let (token, mut runs) = (Arc::new(()), Vec::new());
    for status in [Status::EndTime, Status::Interrupted, Status::Failed] {
        for index in 0..11 {
            let (stop, first) = (StopHandle::new(), Arc::clone(&token));
            let stopper = stop.clone();
            let start = move |ctx: &mut Context<Boxed>| {
                ctx.send(ctx.lp(), 1.0, Boxed::new(Arc::clone(&first)));
                Boxed::new(Arc::clone(&first))
            };
            let model = Toy::new(24, start, move |state, event, ctx| {
                *state = event.clone();
                let (to, delay) = (ctx.random_lp(), 0.1 + ctx.exponential(1.0));
                ctx.send(to, delay, event.clone());
                match status {
                    Status::Failed => assert!(ctx.now() < Time::new(60.0)),
                    Status::Interrupted if ctx.now() > Time::new(60.0) => stopper.stop(),
                    _ => {}
                }
            });
            let model = model.with_lookahead(0.1);
            let end = if status == Status::EndTime { 60.0 } else { f64::INFINITY };
            let result = with_oracle(&model, 4).remove(index).end(end).stop_handle(stop).run();
            runs.push(
                result.map_or_else(|error| error.stats().unwrap().clone(), |outcome| outcome.stats),
            );
            assert_eq!(runs.last().unwrap().status, status);
            drop(model);
            assert_eq!(Arc::strong_count(&token), 1);
        }
    }
    assert_rolled_back(&runs);
}

/// States and events are numbers, and each declares that many bytes.
fn declaring(model: Toy) -> Toy {
    Toy {
        lookahead: 0.1,
        state_bytes: |&state| state as usize,
        event_bytes: |&event| event as usize,
        ..model
    }
}

fn pass_on(bytes: u64, ctx: &mut Context<u64>) {
    let (to, delay) = (ctx.random_lp(), 0.1 + ctx.exponential(0.9));
    ctx.send(to, delay, bytes);
}

#[track_caller]
fn needed(error: &Error) -> u64 {
    match error {
        Error::Memory { needed, .. } => needed.bytes(),
        other => panic!("{other}"),
    }
}

#[test]
fn one_large_message_among_many_timers_counts_once() {
    let start = |ctx: &mut Context<u64>| {
        pass_on(if ctx.lp().index() == 0 { 1 << 20 } else { 0 }, ctx);
        0
    };
    let model = declaring(Toy::new(50_000, start, |_, &bytes, ctx| pass_on(bytes, ctx)));
    let oracle = sequential(&model).end(2.0).run().unwrap();
    for scheme in with_oracle(&model, 3) {
        assert_same(&oracle, &scheme.end(2.0).memory_limit(ByteSize::mib(12)).run().unwrap(), "");
    }
}

#[test]
fn states_that_outgrow_the_limit_fail_near_it() {
    for step in [1 << 20, 4096] {
        let model = declaring(Toy::new(128, one_each, move |state, _, ctx| {
            *state = (*state + step).min(1 << 20);
            pass_on(0, ctx);
        }));
        let limit = ByteSize::mib(16);
        let runs =
            with_oracle(&model, 3).into_iter().map(|it| it.memory_limit(limit).run().map(drop));
        let passes = sequential(&model).memory_limit(limit);
        for result in runs.chain([passes.check().map(drop), passes.predict(&[2]).map(drop)]) {
            let error = result.unwrap_err();
            // Each worker may execute one event too many in each of two rounds.
            assert!((16 << 20..23 << 20).contains(&needed(&error)), "{error}");
        }
    }
}

#[test]
fn declared_memory_is_given_back_exactly_through_rollbacks_and_migrations() {
    // Until time 60, states swell and shrink and events vary. Then all are as they were at first, until
    // one event at time 100 takes more than there is.
    let start = |ctx: &mut Context<u64>| {
        if ctx.lp().index() == 0 {
            ctx.send(ctx.lp(), 100.0, 1);
        }
        one_each(ctx)
    };
    let model = declaring(Toy::new(24, start, |state, &event, ctx| {
        let now = ctx.now().as_f64();
        let mut draw = || if now < 60.0 { 2 + (ctx.uniform() * 5000.0) as u64 } else { 0 };
        *state = if event == 1 { 1 << 30 } else { draw() };
        let bytes = draw();
        if now < 90.0 {
            pass_on(bytes, ctx);
        } else if event == 1 {
            ctx.send(ctx.lp(), 1.0, 1);
        }
    }));
    let mut runs = Vec::new();
    for scheme in with_oracle(&model, 4) {
        let error = scheme.memory_limit(ByteSize::mib(1)).run().unwrap_err();
        // The LPs, and the one live event with its byte.
        assert_eq!(needed(&error), (1 << 30) + 24 * 48 + 41);
        runs.push(error.stats().unwrap().clone());
    }
    assert_rolled_back(&runs);
}

#[test]
fn memory_that_only_speculation_takes_fails_no_run() {
    // LP 1 swells only if it runs before it has heard from LP 0, which is slow.
    let start = |ctx: &mut Context<u64>| {
        (1..20).for_each(|time| {
            ctx.send(ctx.lp(), f64::from(time) + 0.5 * ctx.lp().index() as f64, 0)
        });
        0
    };
    let model =
        declaring(Toy::new(2, start, |state, &event, ctx| match (ctx.lp().index(), event) {
            (0, _) => {
                nap(2000);
                ctx.send(LpId::new(1), 0.2, 1);
            }
            (_, 1) => *state = 1,
            _ => *state = if *state == 1 { 0 } else { 1 << 30 },
        }));
    let simulation = Simulation::new(&model).threads(2).throttle(Throttle::None);
    let outcome = simulation.memory_limit(ByteSize::mib(1)).run().unwrap();
    assert!(outcome.states == [0, 0] && outcome.stats.events_rolled_back > 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_limit_beyond_the_machine_draws_a_warning() {
    let model = hopping(2);
    let plan = sequential(&model).memory_limit(ByteSize::new(1 << 60)).plan().unwrap();
    assert!(matches!(plan.warnings[..], [Warning::MemoryLimitLowered { .. }]));
}
