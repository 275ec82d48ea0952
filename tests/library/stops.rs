//! Stop handles, and models that end their own runs.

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
        // The conservative engine can stop just after an event, at that event's own time.
        let oracle = match oracle.stats.digest == stopped.stats.digest {
            true => oracle,
            false => sequential(&model).end(stopped.stats.final_gvt.next_up()).run().unwrap(),
        };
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
