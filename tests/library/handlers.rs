//! What a handler can do besides sending: priorities, timers, ticks, substreams and output.

use std::sync::atomic::{AtomicU64, Ordering};

use warpline::limits::MAX_TICK;
use warpline::*;

use crate::support::*;

/// The fault that every engine reports.
#[track_caller]
fn fault<M: Model<State: PartialEq, Event: PartialEq + std::fmt::Debug>>(model: &M) -> Fault {
    let checked = sequential(model).check().unwrap_err();
    for simulation in with_oracle(model, 2) {
        assert_eq!(simulation.run().err().unwrap().to_string(), checked.to_string());
    }
    let Error::Model { fault, .. } = checked else { panic!("{checked}") };
    fault
}

/// An event is its priority and its sender.
fn ranked() -> Toy<Boxed, Boxed> {
    let init = |ctx: &mut Context<Boxed>| {
        for priority in [127i8, 0, -1] {
            ctx.send(LpId::new(0), 1.0, Boxed::new((priority, ctx.lp().index())));
        }
        Vec::<(i8, usize)>::new()
    };
    let model = boxed(3, init, |seen, event, ctx| {
        if *seen.push_mut(*event.get()) == (0, 1) {
            ctx.send(ctx.lp(), 0.0, Boxed::new((-128i8, 9usize)));
        }
    });
    Toy { priority: |event| event.get::<(i8, usize)>().0, ..model }
}

#[test]
fn the_order_is_depth_then_priority_then_sender() {
    let mut expected: Vec<(i8, usize)> =
        [-1, 0, 127].into_iter().flat_map(|it| [(it, 0), (it, 1), (it, 2)]).collect();
    expected.push((-128, 9));
    let model = ranked();
    assert_eq!(agree(&model, 3, 5.0).0.states[0], Boxed::new(expected.clone()));
    let mut run = Simulation::new(&model).start().unwrap();
    run.inject(LpId::new(0), Time::new(1.0), Boxed::new((-1i8, 7usize))).unwrap();
    expected.insert(3, (-1, 7));
    assert_eq!(run.finish().unwrap().states[0], Boxed::new(expected));
}

#[test]
fn a_cancelled_timer_leaves_no_trace() {
    let with_timer = |is_set: bool, delay: f64| {
        let init = move |ctx: &mut Context<u64>| {
            ctx.send(ctx.lp(), 1.0, 0);
            is_set.then(|| ctx.set_timer(delay, 1))
        };
        boxed(5, init, |timer: &mut Option<Timer>, event, ctx| {
            assert_eq!(*event, 0);
            timer.take().into_iter().for_each(|timer| ctx.cancel(timer));
        })
    };
    let (without, _) = agree(&with_timer(false, 0.0), 2, 10.0);
    assert_eq!(without.stats.status, Status::Drained);
    for delay in [1.0, 5.0, 50.0] {
        assert_same(&without, &agree(&with_timer(true, delay), 2, 10.0).0, delay);
        assert_eq!(sequential(&with_timer(true, delay)).predict(&[2]).unwrap()[0].events, 5);
    }
}

#[test]
fn cancelled_timers_are_freed_long_before_their_time() {
    static ALIVE: AtomicU64 = AtomicU64::new(0);
    static MOST: AtomicU64 = AtomicU64::new(0);
    #[derive(Debug, PartialEq)]
    struct Counted;
    fn counted() -> Counted {
        MOST.fetch_max(ALIVE.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
        Counted
    }
    impl Clone for Counted {
        fn clone(&self) -> Self {
            counted()
        }
    }
    impl Drop for Counted {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, Ordering::Relaxed);
        }
    }
    let rearm = |timer: &mut Option<Timer>, ctx: &mut Context<Boxed>| {
        timer
            .replace(ctx.set_timer(1e12, Boxed::new(counted())))
            .into_iter()
            .for_each(|old| ctx.cancel(old));
        let (to, delay) = (ctx.random_lp(), 0.5 + ctx.uniform());
        ctx.send(to, delay, Boxed::new(()));
    };
    let init = move |ctx: &mut Context<_>| {
        let mut timer = None;
        rearm(&mut timer, ctx);
        timer
    };
    let model = boxed(100, init, move |timer, _, ctx| rearm(timer, ctx));
    for simulation in [sequential(&model), Simulation::new(&model).threads(2)] {
        assert!(simulation.end(5000.0).run().unwrap().stats.events_committed > 490_000);
    }
    assert!(MOST.load(Ordering::Relaxed) < 100_000);
    assert_eq!(ALIVE.load(Ordering::Relaxed), 0);
}

#[test]
fn a_stale_handle_is_a_fault() {
    // LP 0 sets a timer for time 2, and the handle reaches `to` at `time`, to be cancelled so often.
    let cancelling = |to: usize, time: f64, times: usize| {
        let init = move |ctx: &mut Context<Boxed>| {
            if ctx.lp().index() == 0 {
                let timer = ctx.set_timer(2.0, Boxed::new(None::<Timer>));
                ctx.send(LpId::new(to), time, Boxed::new(Some(timer)));
            }
        };
        boxed(2, init, move |(), timer, ctx| {
            timer.get::<Option<Timer>>().iter().cycle().take(times).for_each(|&it| ctx.cancel(it))
        })
    };
    for (to, time, times) in [(0, 3.0, 1), (0, 2.0, 1), (0, 1.0, 2), (1, 1.0, 1)] {
        let fault = fault(&cancelling(to, time, times));
        assert!(
            matches!(fault.kind, FaultKind::StaleTimer { is_own, .. } if is_own == (to == 0)),
            "{fault}"
        );
        assert_eq!((fault.lp, fault.time), (LpId::new(to), Time::new(time)));
    }
    assert_eq!(agree(&cancelling(0, 1.0, 1), 2, 9.0).0.stats.events_committed, 1);
}

#[test]
fn ticks_are_exact_up_to_the_last_and_then_an_error() {
    let stepping = |first: u64, step: u64| {
        boxed(
            2,
            move |ctx| ctx.send_ticks(ctx.lp(), first, first),
            move |(), tick, ctx| {
                assert_eq!(ctx.tick(), *tick);
                ctx.send_ticks(LpId::new(1 - ctx.lp().index()), step, tick.wrapping_add(step));
            },
        )
    };
    let last = fault(&stepping(MAX_TICK - 5, 1).with_lookahead(1.0));
    assert_eq!(last.time.ticks(), Ok(MAX_TICK));
    assert!(
        matches!(last.kind, FaultKind::Tick(TickError::OutOfRange(tick)) if tick == (1 << 53) + 1)
    );
    assert!(matches!(
        fault(&stepping(9, u64::MAX)).kind,
        FaultKind::Tick(TickError::OutOfRange(_))
    ));
    let early = stepping(1 << 52, 9999).with_lookahead(10_000.0);
    assert!(matches!(fault(&early).kind, FaultKind::BelowLookahead { .. }));
    let between =
        boxed(1, |ctx| ctx.send(ctx.lp(), 0.5, 0u64), |(), _, ctx| _ = ctx.set_timer_ticks(1, 0));
    assert_eq!(
        fault(&between).to_string(),
        "LP 0 at time 0.5: time 0.5 is not a whole number of ticks"
    );

    assert_eq!(Time::from_ticks(MAX_TICK).and_then(Time::ticks), Ok(MAX_TICK));
    assert!(Time::from_ticks(MAX_TICK + 1).is_err());
    assert!(
        [-1.0, f64::NAN, f64::INFINITY, 1e300].iter().all(|&time| Time::new(time).ticks().is_err())
    );
}

#[test]
fn variants_share_a_substream_whatever_else_they_draw() {
    let variant = |draws: usize, number: u32| {
        let init = move |ctx: &mut Context<u64>| (one_each(ctx) as f64, Substream::new(number));
        boxed(4, init, move |(sum, arrivals), _, ctx| {
            (0..draws).for_each(|_| _ = ctx.uniform());
            let gap = ctx.substream(arrivals).draw_exponential(2.0);
            *sum += gap;
            ctx.send(ctx.lp(), gap, 0);
        })
    };
    let sums = |model: Toy<_, _>| {
        agree(&model, 2, 100.0)
            .0
            .states
            .iter()
            .map(|it: &Boxed| it.get::<(f64, Substream)>().0)
            .collect::<Vec<_>>()
    };
    let shared = sums(variant(0, 1));
    assert_eq!(sums(variant(5, 1)), shared);
    assert!(sums(variant(0, 2)) != shared && shared[0] != shared[1]);
}

fn emitting(lps: usize, each: u64) -> Toy {
    let init = |ctx: &mut Context<u64>| (ctx.emit(u64::MAX), one_each(ctx)).1;
    Toy::new(lps, init, move |state, event, ctx| {
        hop(state, event, ctx);
        (0..each).for_each(|number| ctx.emit(*state ^ number));
    })
}

#[test]
fn outputs_come_once_and_in_either_order() {
    let model = emitting(20, 2);
    let outputs = |simulation: Simulation<Toy>, order| {
        let (simulation, outputs) = listen(simulation.end(60.0), order);
        (simulation.run().unwrap().stats, outputs.try_iter().collect::<Vec<_>>())
    };
    let (stats, expected) = outputs(sequential(&model), OutputOrder::Global);
    assert_eq!(expected.len() as u64, 20 + 2 * stats.events_committed);
    assert!(
        expected.is_sorted_by_key(|output| output.time)
            && expected[..20].is_sorted_by_key(|output| output.lp)
    );
    let mut by_lp = expected.clone();
    by_lp.sort_by_key(|output| output.lp);
    let mut runs = Vec::new();
    for scheme in schemes(&model, 3) {
        assert_eq!(outputs(scheme.clone(), OutputOrder::Global).1, expected);
        let (stats, mut found) = outputs(scheme, OutputOrder::PerLp);
        found.sort_by_key(|output| output.lp);
        assert_eq!(found, by_lp);
        runs.push(stats);
    }
    assert_rolled_back(&runs);
}

#[test]
fn a_listener_that_is_slow_holds_the_run_back_and_one_that_fails_ends_it() {
    static EXECUTED: AtomicU64 = AtomicU64::new(0);
    let model = Toy::new(50, one_each, |state, event, ctx| {
        hop(state, event, ctx);
        EXECUTED.fetch_add(1, Ordering::Relaxed);
        ctx.emit(*state);
    });
    for simulation in [sequential(&model), Simulation::new(&model).threads(2)] {
        EXECUTED.store(0, Ordering::Relaxed);
        let error = simulation.on_output(OutputOrder::Global, |_: Output<u64>| {
            // Waits until the workers do.
            while EXECUTED.load(Ordering::Relaxed)
                != (nap(100_000), EXECUTED.load(Ordering::Relaxed)).1
            {
                assert!(EXECUTED.load(Ordering::Relaxed) < 1_000_000);
            }
            Err("the disk is full")
        });
        assert_eq!(error.run().unwrap_err().to_string(), "the output failed: the disk is full");
    }
}

#[test]
fn an_output_of_another_type_is_a_fault() {
    let model = emitting(2, 1);
    let error = Simulation::new(&model)
        .on_output(OutputOrder::PerLp, |_: Output<i32>| Ok::<_, String>(()))
        .run();
    assert_eq!(
        error.unwrap_err().to_string(),
        "LP 0 at time 0.0: emitted a value of type u64, but the listener takes i32"
    );
}

#[test]
fn check_and_verify_compare_outputs_and_timers() {
    type Act = fn(u64, &mut Context<u64>);
    let acts: [Act; 2] = [
        |calls, ctx| ctx.emit(calls),
        |calls, ctx| {
            if calls % 2 == 0 { _ = ctx.set_timer(1e9, 0) } else { ctx.send(ctx.lp(), 1e9, 0) }
        },
    ];
    for act in acts {
        let calls = AtomicU64::new(0);
        let model =
            Toy::new(2, one_each, move |_, _, ctx| act(calls.fetch_add(1, Ordering::Relaxed), ctx));
        let Err(Error::Model { fault, .. }) = sequential(&model).check() else { panic!() };
        assert!(matches!(fault.kind, FaultKind::NotDeterministic(_)));
    }
    let on_worker = || std::thread::current().name().is_some_and(|name| name == "warpline-1");
    let model = Toy::new(2, one_each, move |_, _, ctx| ctx.emit(on_worker()));
    assert!(
        Simulation::new(&model)
            .verify()
            .unwrap_err()
            .to_string()
            .contains("LP 1 has another output")
    );
    assert!(Simulation::new(&emitting(9, 1)).end(9.0).verify().is_ok());
}
