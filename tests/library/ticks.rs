//! Ticks that are too large for the random models: wide fan-out, long ties, and a lone worker's.

use warpline::*;

use crate::support::*;

const LPS: usize = 300;

fn path(stats: &Stats, name: &str) -> u64 {
    internals::tick_paths(stats).iter().find(|path| path.0 == name).unwrap().1
}

/// At each whole time, a sixth of the LPs send to all. An LP that has had so many events calls `act`.
fn bursts(events: u64, act: fn(&mut Context<u64>)) -> Toy {
    const CLOCK: u64 = u64::MAX;
    const COUNT_BITS: u32 = 16;
    let start = |ctx: &mut Context<u64>| (ctx.send(ctx.lp(), 1.0, CLOCK), 0).1;
    let model = Toy::new(LPS, start, move |state, &event, ctx| {
        let count = *state % (1 << COUNT_BITS) + 1;
        *state = fold(*state, event) << COUNT_BITS | count;
        if count == events {
            act(ctx);
        }
        if event == CLOCK {
            if ctx.uniform() < 1.0 / 6.0 {
                (0..LPS).for_each(|to| ctx.send(LpId::new(to), 2.0, *state >> 1));
            }
            ctx.send(ctx.lp(), 1.0, CLOCK);
        }
    });
    Toy { priority: |&event| (event == CLOCK).into(), ..model.with_lookahead(2.0) }
}

fn on_one_to_three(model: &Toy) -> Vec<Simulation<'_, Toy>> {
    let engines = [Engine::Optimistic, Engine::Conservative].into_iter();
    let base = |engine, threads| Simulation::new(model).end(12.0).engine(engine).threads(threads);
    // An emulated machine's clock makes the pace, and so the paths, the same on any host.
    let all = engines.flat_map(|engine| (1..=3).map(move |threads| base(engine, threads)));
    all.map(|simulation| simulation.emulate(Emulation::new(40.0, 100.0))).collect()
}

#[test]
fn a_large_tie_is_grouped_by_lp_and_runs_in_several_passes() {
    let model = bursts(0, |_| {});
    let oracle = sequential(&model).end(12.0).run().unwrap();
    for simulation in on_one_to_three(&model) {
        let outcome = simulation.run().unwrap();
        assert_same(&oracle, &outcome, simulation.plan());
        let stats = &outcome.stats;
        assert!(
            path(stats, "grouped") > 0 && path(stats, "resumed") > 0,
            "{:?}",
            simulation.plan()
        );
    }
    agree(&model, 3, 12.0);
}

#[test]
fn a_fault_or_an_end_within_a_large_tie_leaves_the_oracles_commits() {
    let acts: [fn(&mut Context<u64>); 2] =
        [|ctx| assert!(ctx.lp().index() % 100 != 70), |ctx| ctx.end_run()];
    for act in acts {
        let model = bursts(222, act);
        let ending = |simulation: Simulation<Toy>| {
            let result = simulation.run();
            let error = result.as_ref().err().map(ToString::to_string);
            let stats = result.map_or_else(|error| error.stats().unwrap().clone(), |it| it.stats);
            (error, stats.status, stats.digest, stats.events_committed)
        };
        let expected = ending(sequential(&model).end(12.0));
        assert_ne!(expected.1, Status::EndTime);
        for simulation in on_one_to_three(&model) {
            assert_eq!(ending(simulation), expected);
        }
    }
}

#[test]
fn an_lp_keeps_its_order_when_one_event_both_undercuts_the_tick_and_ends_the_pass() {
    let start = |ctx: &mut Context<u64>| {
        // Plain events come first, so that the ticks have grown by the time of the others.
        (0..2000).for_each(|step| ctx.send(ctx.lp(), f64::from(step) / 5.0, 2));
        (30..40).for_each(|period| ctx.send(ctx.lp(), f64::from(period) * 10.0 + 1.1, 1));
        0
    };
    let model = Toy::new(4, start, |state, &event, ctx| {
        *state = fold(*state, event);
        if event == 1 {
            ctx.send(ctx.lp(), 0.05, 3);
            // These are for after the end, and only fill the pass.
            (0..2500).for_each(|_| ctx.send(ctx.lp(), 1e6, 0));
        }
    });
    let model = model.with_lookahead(10.0);
    let oracle = sequential(&model).end(500.0).run().unwrap();
    let mut evicted = 0;
    for simulation in on_one_to_three(&model) {
        let outcome = simulation.end(500.0).run().unwrap();
        assert_same(&oracle, &outcome, "an undercut at the end of a pass");
        evicted += path(&outcome.stats, "evicted");
    }
    assert!(evicted > 0);
}

#[test]
fn a_lone_worker_speculates_on_a_large_model_and_keeps_to_the_order_on_a_small_one() {
    for (lps, end, speculates) in [(8000, 30.0, true), (50, 3000.0, false)] {
        let model = Toy::new(lps, one_each, |state, event, ctx| {
            *state = fold(*state, *event);
            let (to, delay) = (ctx.random_lp(), ctx.exponential(1.0));
            ctx.send(to, delay, *state);
        });
        let alone = Simulation::new(&model).end(end).threads(1).emulate(Emulation::new(40.0, 0.0));
        let outcome = alone.run().unwrap();
        assert_same(&sequential(&model).end(end).run().unwrap(), &outcome, lps);
        assert_eq!(outcome.stats.events_rolled_back > 0, speculates);
        assert_eq!(
            outcome.stats.events_speculative > outcome.stats.events_committed / 2,
            speculates
        );
    }
}

#[test]
fn a_named_interval_bounds_every_tick() {
    let model = hopping(4000);
    let simulation =
        Simulation::new(&model).end(5.0).threads(1).gvt_interval(GvtInterval::Events(8));
    let mut rounds = Vec::new();
    let stats =
        internals::eager(simulation).run_observed(|round| rounds.push(*round)).unwrap().stats;
    assert!(stats.gvt_rounds >= stats.events_processed / 8 && path(&stats, "sorted") > 0);
    assert!(rounds.iter().all(|round| round.lvt.is_some() && round.event_rate.is_some()));
    // A lone worker's LVT is the greatest time that it has executed, which is close to GVT with so short ticks.
    assert!(rounds.iter().all(|round| (round.lvt.unwrap().max - round.gvt).abs() < 0.2));
}
