//! Tiny, empty and lopsided runs, and settings out of range.

use warpline::*;

use crate::support::*;

#[test]
fn few_lps_on_many_threads() {
    for (lps, threads) in [(1, 4), (3, 4), (7, 3)] {
        let (_, runs) = agree(&hopping(lps), threads, 40.0);
        for stats in runs {
            let text = format!("{stats:?}");
            assert!(!text.contains("inf") && !text.contains("NaN"), "{text}");
        }
    }
}

#[test]
fn a_model_with_no_events_drains_at_once() {
    let (oracle, _) = agree(&Toy::new(5, |_| 0, hop).with_lookahead(0.1), 3, 10.0);
    assert_eq!((oracle.stats.status, oracle.stats.efficiency), (Status::Drained, None));
}

#[test]
fn events_that_run_out_give_the_same_figures_at_any_interval() {
    let model = Toy::new(20, one_each, |_, &hops, ctx| {
        if hops < 50 {
            let (to, delay) = (ctx.random_lp(), ctx.exponential(1.0));
            ctx.send(to, delay, hops + 1);
        }
    });
    let (oracle, _) = agree(&model, 3, 1e6);
    assert_eq!((oracle.stats.status, oracle.stats.events_committed), (Status::Drained, 20 * 51));
    for interval in [1, 17, u64::MAX] {
        let simulation =
            Simulation::new(&model).end(1e6).threads(3).gvt_interval(GvtInterval::Events(interval));
        assert_same(&oracle, &simulation.run().unwrap(), interval);
    }
    assert_eq!(sequential(&model).end(10.0).run().unwrap().stats.status, Status::EndTime);
}

#[test]
fn far_future_timers_do_not_hold_up_commits() {
    // LP 1 has only its timer, which worker 0 runs whenever the one hopping event is elsewhere.
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), [1.0, 1e9, 2e9][ctx.lp().index()], ctx.lp().index() as u64);
        0
    };
    let model = Toy::new(3, start, |_, &event, ctx| {
        if event == 0 && ctx.now() < Time::new(3000.0) {
            ctx.send(LpId::new(2 - ctx.lp().index()), 1.0, 0);
        }
    });
    let mut most = 0;
    let simulation = Simulation::new(&model).threads(2).throttle(Throttle::None).gvt(Gvt::Barrier);
    let outcome = simulation.run_observed(|round| most = round.events_committed.max(most)).unwrap();
    assert_same(&sequential(&model).run().unwrap(), &outcome, "timers");
    assert!(most < 300, "{most} events waited for one round");
}

#[test]
fn a_model_can_place_its_own_lps() {
    let model =
        Toy { worker_of: |lp, _| (lp.index() >= 2).then_some(2), ..Toy::new(12, one_each, hop) };
    let (_, runs) = agree(&model, 3, 50.0);
    assert_eq!(runs[0].workers.iter().map(|worker| worker.lps).collect::<Vec<_>>(), [2, 0, 10]);
    let error = Simulation::new(&model).threads(2).run().unwrap_err();
    assert!(matches!(error, Error::Invalid { setting: Setting::Mapping, .. }), "{error}");
}

#[test]
fn settings_out_of_range_are_named() {
    let (model, none, too_many, impatient) =
        (hopping(4), hopping(0), hopping(1 << 32), hopping(4).with_lookahead(0.0));
    let base = Simulation::new(&model);
    let cases = [
        (Simulation::new(&none), Setting::Lps),
        (Simulation::new(&too_many), Setting::Lps),
        (Simulation::new(&impatient).engine(Engine::Conservative), Setting::Engine),
        (base.clone().threads(0), Setting::Threads),
        (base.clone().threads(1025), Setting::Threads),
        (base.clone().end(f64::NAN), Setting::End),
        (base.clone().gvt_interval(GvtInterval::Events(0)), Setting::GvtInterval),
        (base.clone().throttle(Throttle::Window(-1.0)), Setting::Throttle),
        (base.clone().efficiency_threshold(1.5), Setting::EfficiencyThreshold),
        (base.clone().pin(Pin::List(vec![99_999])), Setting::Pin),
    ];
    for (simulation, expected) in cases {
        assert!(
            matches!(simulation.run(), Err(Error::Invalid { setting, .. }) if setting == expected),
            "{expected}"
        );
    }
}

#[test]
fn the_lp_profile_is_taken_over_lps() {
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0][ctx.lp().index()], 0);
        0
    };
    let model = Toy::new(8, start, |_, _, _| {}).with_lookahead(1.0);
    for scheme in with_oracle(&model, 3) {
        let mut last = None;
        scheme.lvt_profile(LvtProfile::Lps).run_observed(|round| last = round.lvt).unwrap();
        let lvt = last.unwrap();
        assert_eq!((lvt.min, lvt.max), (2.0, 9.0));
        assert!((lvt.mean - 5.0).abs() < 1e-12 && (lvt.stddev - 2.0).abs() < 1e-12);
    }
}
