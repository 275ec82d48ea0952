//! Panics and bad sends: silent when speculative, and the same error everywhere when committed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use warpline::limits::MAX_DEPTH;
use warpline::*;

use crate::support::*;

/// The fault that every engine reports.
#[track_caller]
fn fault_everywhere(model: &Toy, threads: usize) -> Fault {
    let errors: Vec<Error> =
        with_oracle(model, threads).into_iter().map(|each| each.run().unwrap_err()).collect();
    for error in &errors {
        assert_eq!(error.to_string(), errors[0].to_string());
        let history = |error: &Error| error.stats().map(|stats| (stats.status, stats.digest));
        assert_eq!(history(error), history(&errors[0]));
    }
    let Error::Model { fault, .. } = errors[0].clone() else { panic!("{}", errors[0]) };
    fault
}

#[test]
fn a_failure_that_only_speculation_reaches_is_erased() {
    let failures: [fn(&mut Context<u64>); 4] = [
        |_| panic!("not armed"),
        |ctx| ctx.send(ctx.lp(), -1.0, 0),
        |ctx| ctx.send(LpId::new(99), 1.0, 0),
        |ctx| ctx.end_run(),
    ];
    assert_eq!(failures.len(), Gvt::ALL.len());
    for (failure, &gvt) in failures.into_iter().zip(Gvt::ALL) {
        let too_early = Arc::new(AtomicBool::new(false));
        let seen = Arc::clone(&too_early);
        // LP 0 arms LP 1 at time 2, but not before LP 1 has run its event of time 5 unarmed.
        let model = Toy::new(
            2,
            |ctx| {
                ctx.send(ctx.lp(), [1.0, 5.0][ctx.lp().index()], 0);
                0
            },
            move |armed, &event, ctx| match (ctx.lp().index(), event) {
                (0, _) => {
                    while !seen.load(Ordering::SeqCst) {
                        nap(100);
                    }
                    ctx.send(LpId::new(1), 1.0, 1);
                }
                (_, 1) => *armed += 1,
                _ if *armed == 0 => {
                    *armed = 1000;
                    seen.store(true, Ordering::SeqCst);
                    failure(ctx);
                }
                _ => *armed += 10,
            },
        );
        let outcome =
            Simulation::new(&model).threads(2).gvt(gvt).throttle(Throttle::None).run().unwrap();
        assert!(too_early.load(Ordering::SeqCst) && outcome.stats.events_rolled_back > 0);
        assert_eq!((outcome.states[1], outcome.stats.status), (11, Status::Drained));
    }
}

#[test]
fn a_committed_panic_is_one_error_on_every_engine() {
    let model = Toy::new(40, one_each, |state, event, ctx| {
        hop(state, event, ctx);
        assert!(ctx.now() < Time::new(30.0), "too late");
    });
    let fault = fault_everywhere(&model.with_lookahead(0.1), 4);
    let text = fault.to_string();
    assert!((30.0..31.0).contains(&fault.time.as_f64()));
    assert!(text.starts_with(&format!("LP {} at time 30.", fault.lp)), "{text}");
    assert!(text.contains("too late") && text.contains("bad_models.rs"), "{text}");
}

#[test]
fn a_bad_send_names_its_sender_time_and_value() {
    let cases = [
        (0, -1.0, "-1.0"),
        (0, f64::NAN, "NaN"),
        (0, f64::INFINITY, "inf"),
        (0, 0.05, "0.05"),
        (8, 1.0, "LP 8"),
    ];
    for (to, delay, value) in cases {
        let start = |ctx: &mut Context<u64>| {
            ctx.send(ctx.lp(), 2.5, 0);
            0
        };
        let model = Toy::new(8, start, move |_, _, ctx| {
            if ctx.lp().index() >= 5 {
                ctx.send(LpId::new(to), delay, 0);
            }
        });
        let text = fault_everywhere(&model.with_lookahead(0.1), 3).to_string();
        assert!(text.starts_with("LP 5 at time 2.5:") && text.contains(value), "{text}");
    }
}

#[test]
fn a_failure_in_init_names_the_least_lp() {
    let model =
        Toy::new(12, |ctx| if ctx.lp().index() % 4 == 3 { panic!("no state") } else { 0 }, hop);
    assert_eq!(fault_everywhere(&model, 4).lp, LpId::new(3));
}

#[test]
#[ignore = "slow; CI runs it"]
fn time_that_stands_still_meets_the_depth_limit() {
    for (start, delay) in [(1.0, 0.0), (1e16, 0.1)] {
        let init = move |ctx: &mut Context<u64>| {
            if ctx.lp().index() == 1 {
                ctx.send(ctx.lp(), start, 0);
            }
            0
        };
        let model = Toy::new(2, init, move |_, _, ctx| ctx.send(ctx.lp(), delay, 0));
        let fault = fault_everywhere(&model.with_lookahead(delay), 2);
        assert!(matches!(fault.kind, FaultKind::ZeroDelayLoop));
        assert_eq!((fault.lp, fault.time), (LpId::new(1), Time::new(start)));
        assert!(fault.to_string().contains(&MAX_DEPTH.to_string()));
    }
}

#[test]
fn a_panic_in_the_commit_hook_is_an_error() {
    let mut model = hopping(16);
    model.commit =
        Box::new(|lp, time, _| assert!(lp.index() != 7 || time < Time::new(9.0), "disk on fire"));
    let fault = fault_everywhere(&model, 3);
    assert!(fault.lp == LpId::new(7) && fault.to_string().contains("disk on fire"));
}

#[test]
fn a_panic_outside_the_handlers_ends_every_worker() {
    #[derive(Debug, PartialEq)]
    struct Uncopyable;
    impl Clone for Uncopyable {
        fn clone(&self) -> Self {
            panic!("no copies")
        }
    }
    let start = |ctx: &mut Context<u64>| {
        one_each(ctx);
        Uncopyable
    };
    // With no lookahead and no end, every scheme speculates sooner or later.
    let model = boxed(16, start, |_, event, ctx| hop(&mut 0, event, ctx));
    for scheme in schemes(&model, 4) {
        assert!(
            matches!(scheme.run(), Err(Error::Worker(message)) if message.contains("no copies"))
        );
    }
}

#[test]
fn a_panicking_observer_takes_the_run_with_it() {
    let model = hopping(16);
    let endless = || Simulation::new(&model).threads(3).run_observed(|_| panic!("enough"));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(endless)).is_err());
}
