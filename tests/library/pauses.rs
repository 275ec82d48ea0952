//! Pausing a run, injecting events and branching, case by case.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use warpline::*;

use crate::support::*;

#[test]
fn a_pause_shows_the_states_and_counts_of_that_end_time() {
    let model = hopping(50);
    for simulation in with_oracle(&model, 3) {
        let (mut run, mut rounds) = (simulation.end(20.0).start().unwrap(), Vec::new());
        for time in [0.0, 3.0, 3.0, 7.5, 20.0, 30.0] {
            assert_eq!(
                run.advance_observed(time, |round| rounds.push(*round)).unwrap(),
                Status::EndTime
            );
            let oracle = sequential(&model).end(time.min(20.0)).run().unwrap();
            assert!(run.states().eq(&oracle.states));
            assert_eq!(run.state(LpId::new(49)), oracle.states.last());
            let stats = run.stats().unwrap();
            assert_eq!(
                (stats.digest, stats.events_committed),
                (oracle.stats.digest, oracle.stats.events_committed)
            );
            assert_eq!(
                (run.now().as_f64(), stats.gvt_rounds),
                (oracle.stats.final_gvt, rounds.len() as u64)
            );
            assert_eq!(
                rounds.iter().map(|round| round.events_committed).sum::<u64>(),
                stats.events_committed
            );
        }
        assert!(rounds.is_sorted_by_key(|round| round.wall_seconds));
        assert_eq!(run.state(LpId::new(50)), None);
    }
}

#[test]
fn time_spent_paused_is_not_the_runs() {
    let model = hopping(20);
    let emulated = Simulation::new(&model).threads(4).emulate(Emulation::new(80.0, 100.0));
    let [hurried, idle] = [0, 20_000].map(|micros| {
        let mut run = emulated.start().unwrap();
        run.advance(5.0).unwrap();
        nap(micros);
        run.advance(10.0).unwrap();
        run.stats().unwrap().wall_seconds
    });
    assert!(hurried == idle && idle > 0.0);
}

#[test]
fn injected_events_follow_the_lps_own_and_keep_their_order() {
    let init = |ctx: &mut Context<u64>| ctx.send(LpId::new(0), 5.0, ctx.lp().index() as u64);
    let model = boxed(
        3,
        move |ctx| (init(ctx), Vec::new()).1,
        |seen: &mut Vec<u64>, event, _| seen.push(*event),
    );
    for simulation in with_oracle(&model, 2) {
        let mut run = simulation.start().unwrap();
        run.inject(LpId::new(0), Time::new(5.0), 11).unwrap();
        run.advance(5.0).unwrap();
        run.inject(LpId::new(0), Time::new(5.0), 10).unwrap();
        assert_eq!(run.advance(Until::End).unwrap(), Status::Drained);
        // A drained run stands just after its last event, and can be given more.
        assert!(matches!(
            run.inject(LpId::new(0), Time::new(5.0), 0),
            Err(Error::InThePast { .. })
        ));
        run.inject(LpId::new(0), run.now(), 12).unwrap();
        assert_eq!(run.finish().unwrap().states[0], Boxed::new(vec![0u64, 1, 2, 11, 10, 12]));
    }
}

#[test]
fn misuse_is_named_and_harms_nothing() {
    let (model, lp) = (hopping(10), LpId::new(3));
    let mut run = Simulation::new(&model).threads(2).end(9.0).start().unwrap();
    run.advance(4.0).unwrap();
    let error = run.inject(lp, Time::new(3.5), 0).unwrap_err();
    assert_eq!(error.to_string(), "time 3.5 is in the past: the run has reached 4");
    assert!(matches!(run.inject(lp, Time::new(-1.0), 0), Err(Error::InThePast { .. })));
    for time in [f64::NAN, f64::INFINITY] {
        assert!(matches!(run.inject(lp, Time::new(time), 0), Err(Error::BadTime(_))));
    }
    assert!(matches!(
        run.inject(LpId::new(10), Time::new(5.0), 0),
        Err(Error::NoSuchLp { lp_count: 10, .. })
    ));
    assert!(matches!(run.advance(3.0), Err(Error::InThePast { .. })));
    assert!(matches!(run.advance(f64::NAN), Err(Error::BadTime(_))));
    assert!(matches!(
        run.branch(&Simulation::new(&hopping(11))),
        Err(Error::Invalid { setting: Setting::Lps, .. })
    ));
    assert!(matches!(
        run.branch(&Simulation::new(&model).end(3.0)),
        Err(Error::Invalid { setting: Setting::End, .. })
    ));
    let tight = Simulation::new(&model).memory_limit(ByteSize::new(600));
    assert!(matches!(run.branch(&tight), Err(Error::Memory { .. })));
    assert_same(&sequential(&model).end(9.0).run().unwrap(), &run.finish().unwrap(), ());
}

#[test]
fn a_run_that_has_failed_or_ended_stays_so() {
    let model = Toy::new(8, one_each, |state, event, ctx| {
        assert!(*event != 1, "poisoned");
        if *event == 2 {
            ctx.end_run();
        }
        hop(state, event, ctx);
    });
    for simulation in with_oracle(&model, 2) {
        let mut failing = simulation.start().unwrap();
        let mut ending = failing.clone();
        failing.inject(LpId::new(1), Time::new(2.0), 1).unwrap();
        let error = failing.advance(9.0).unwrap_err().to_string();
        assert!(error.contains("poisoned") && failing.states().next().is_none());
        assert_eq!(failing.clone().finish().unwrap_err().to_string(), error);
        assert_eq!(failing.advance(10.0).unwrap_err().to_string(), error);

        ending.inject(LpId::new(1), Time::new(2.0), 2).unwrap();
        assert_eq!(ending.advance(9.0).unwrap(), Status::EndedByModel);
        assert!(matches!(ending.inject(LpId::new(0), Time::new(9.0), 0), Err(Error::Ended)));
        assert_eq!(ending.advance(20.0).unwrap(), Status::EndedByModel);
        assert_eq!(ending.now(), Time::new(2.0));
    }
    let mut run = Simulation::new(&model).threads(2).start().unwrap();
    assert!(
        catch_unwind(AssertUnwindSafe(|| run.advance_observed(5.0, |_| panic!("in the observer"))))
            .is_err()
    );
    assert!(matches!(run.advance(6.0), Err(Error::Worker(_))));
}

#[test]
fn branches_take_other_seeds_and_parameters() {
    let drawing = |factor: u64| {
        let init = |ctx: &mut Context<u64>| (one_each(ctx), 0, Substream::new(0));
        boxed(6, init, move |(own, extra, stream): &mut (u64, u64, Substream), _, ctx| {
            *own += factor * (ctx.uniform() * 1e6) as u64;
            *extra += (ctx.substream(stream).draw_uniform() * 1e6) as u64;
            ctx.send(ctx.lp(), 1.0, 0);
        })
    };
    let sums = |outcome: Outcome<Boxed>| {
        let &(own, extra, _) = outcome.states[0].get::<(u64, u64, Substream)>();
        (own, extra)
    };
    let (model, doubled) = (drawing(1), drawing(2));
    let simulation = Simulation::new(&model).seed(5).end(20.0).threads(2);
    let mut warm = simulation.start().unwrap();
    warm.advance(10.0).unwrap();
    warm.update(|_, state| {
        let (own, extra, _) = state.get_mut::<(u64, u64, Substream)>();
        (*own, *extra) = (0, 0);
    });
    let future = |simulation: Simulation<_>| {
        sums(warm.branch(&simulation.end(20.0)).unwrap().finish().unwrap())
    };
    let same = future(simulation.clone());
    assert_eq!(future(sequential(&model)), same);
    assert_eq!(future(Simulation::new(&doubled)), (2 * same.0, same.1));
    let other = future(simulation.clone().seed(6));
    assert!(other.0 != same.0 && other.1 != same.1);
    assert_eq!(future(sequential(&model).seed(6)), other);
    let replicated = warm.replicate([6, 5], sums);
    assert_eq!(replicated.unwrap(), [other, same]);
    assert_eq!(sums(warm.finish().unwrap()), same);
}

#[test]
fn a_changed_state_outlasts_rollbacks() {
    let model = boxed(12, one_each, hop);
    let result = |simulation: Simulation<Toy<Boxed>>| {
        let mut run = simulation.start().unwrap();
        for time in 1..40 {
            run.advance(f64::from(time)).unwrap();
            run.update(|lp, state| *state.get_mut::<u64>() ^= lp.index() as u64);
        }
        run.into_outcome().unwrap()
    };
    let eager = Simulation::new(&model).threads(4).throttle(Throttle::None);
    let outcome = result(eager.emulate(Emulation::new(80.0, 100.0)));
    assert_same(&result(sequential(&model)), &outcome, ());
    assert_rolled_back(&[outcome.stats]);
}

#[test]
fn wall_time_interrupts_and_says_so() {
    let model = hopping(30);
    for simulation in with_oracle(&model, 2) {
        let outcome = simulation.clone().wall_limit(Duration::from_millis(5)).run().unwrap();
        assert_eq!(
            (outcome.stats.status, outcome.stats.stop_reason),
            (Status::Interrupted, Some(StopReason::WallLimit))
        );
        assert_eq!(
            sequential(&model).end(outcome.stats.final_gvt).run().unwrap().states,
            outcome.states
        );

        let stop = StopHandle::new();
        let mut run = simulation.stop_handle(stop.clone()).start().unwrap();
        run.advance(Duration::ZERO).unwrap();
        assert!(run.stats().unwrap().events_committed > 0);
        run.advance_observed(Duration::MAX, |_| stop.stop()).unwrap();
        run.advance(Duration::from_secs(1000)).unwrap();
        assert_eq!(run.stats().unwrap().stop_reason, Some(StopReason::Requested));
    }
}

#[test]
fn check_and_verify_go_on_from_a_pause() {
    let calls = std::sync::atomic::AtomicU64::new(0);
    let model = Toy::new(9, one_each, move |state, event, ctx| {
        *state +=
            if *event == 1 { calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) } else { 0 };
        hop(state, event, ctx);
    });
    let mut run = Simulation::new(&model).end(10.0).start().unwrap();
    run.advance(5.0).unwrap();
    run.inject(LpId::new(2), Time::new(6.0), 7).unwrap();
    let (agreement, rest) = (run.verify().unwrap(), run.clone().finish().unwrap().stats);
    assert_eq!(
        (agreement.events_checked, agreement.trials[3].stats.digest),
        (rest.events_committed, rest.digest)
    );
    run.inject(LpId::new(2), Time::new(7.0), 1).unwrap();
    assert!(run.check().unwrap_err().to_string().contains("injected event 1"));
}

/// A state that remembers the thread on which it was cloned last.
#[derive(serde::Serialize, serde::Deserialize)]
struct ClonedOn(String);

impl Clone for ClonedOn {
    fn clone(&self) -> Self {
        Self(std::thread::current().name().unwrap_or_default().to_owned())
    }
}

/// `eager` makes this machine act as one with several NUMA nodes. There are enough LPs for several batches.
#[test]
fn each_worker_allocates_its_own_lps_after_a_branch_or_a_resume() {
    let model = Toy::new(40_000, |_| ClonedOn(String::new()), |_, _: &u64, _| {});
    let (folder, source) = (tempfile::tempdir().unwrap(), sequential(&model).start().unwrap());
    let path = folder.path().join("file");
    source.save(&path, "toy", "").unwrap();
    let simulation = internals::eager(Simulation::new(&model).threads(2));
    for run in
        [source.branch(&simulation), simulation.resume(Checkpoint::open(&path, "toy").unwrap())]
    {
        let run = run.unwrap();
        let owners = (0..40_000).map(|lp| format!("warpline-{}", lp / 20_000));
        assert!(run.states().map(|state| state.0.clone()).eq(owners));
    }
}
