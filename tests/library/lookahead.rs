//! A lookahead that is kept only to within rounding.

use warpline::*;

use crate::support::*;

/// Each LP passes tick `n` on to the next, for the time `(n + 1) * 0.1`.
fn clocked(send: fn(&mut Context<u64>, LpId, f64, u64)) -> Toy {
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), 0.0, 0);
        0
    };
    let model = Toy::new(6, start, move |state, &tick, ctx| {
        *state = fold(*state, ctx.now().as_f64().to_bits());
        let to = ctx.random_lp();
        send(ctx, to, (tick + 1) as f64 * 0.1, tick + 1);
    });
    model.with_lookahead(0.1)
}

#[test]
fn a_clock_that_rounds_is_accepted_at_the_times_given() {
    let mut absolute = clocked(|ctx, to, time, tick| ctx.send_at(to, Time::new(time), tick));
    absolute.commit = Box::new(|_, time, &tick| assert_eq!(time.as_f64(), tick as f64 * 0.1));
    let relative = clocked(|ctx, to, time, tick| ctx.send(to, time - ctx.now().as_f64(), tick));
    for model in [absolute, relative] {
        assert_eq!(agree(&model, 3, 50.05).0.stats.events_committed, 6 * 501);
    }
}

#[test]
fn more_than_rounding_is_refused() {
    let early =
        clocked(|ctx, to, time, tick| ctx.send_at(to, Time::new(time * (1.0 - 1e-14)), tick));
    let error = sequential(&early).end(0.15).run().unwrap_err();
    assert!(error.to_string().contains("below the lookahead"), "{error}");
}

/// LP 1 has an event of its own at 0.1 + 0.2, and LP 0 sends one for 0.3, which is a little sooner.
#[test]
fn safe_windows_leave_room_for_an_early_event_and_end_run_keeps_its_bound() {
    let start = |ctx: &mut Context<u64>| {
        let times: &[f64] = if ctx.lp().index() == 0 { &[0.2] } else { &[0.3, 0.1 + 0.2] };
        times.iter().for_each(|&time| ctx.send(ctx.lp(), time, 1));
        0
    };
    let model = Toy::new(2, start, |state, &event, ctx| {
        *state = 10 * *state + event;
        if ctx.lp().index() == 0 {
            nap(2000);
            ctx.send_at(LpId::new(1), Time::new(0.3), 2);
            ctx.end_run();
        }
    });
    let (oracle, _) = agree(&model.with_lookahead(0.1), 2, 1.0);
    assert_eq!((oracle.states[1], oracle.stats.final_gvt), (21, 0.2 + 0.1));
}
