//! What bounds the spread of the workers' times.

use warpline::*;

use crate::support::*;

#[test]
fn a_small_world_bounds_the_spread_of_any_number_of_workers() {
    // No LP talks to another, LP 0 is slow, and in the last case some workers have no LP.
    for (lps, threads) in [(8, 2), (16, 4), (20, 5), (32, 8), (4, 8)] {
        let model = Toy::new(lps, one_each, |_, _, ctx| {
            if ctx.lp().index() == 0 {
                nap(30);
            }
            ctx.send(ctx.lp(), 1.0, 0);
        });
        let mut widest = 0.0f64;
        let simulation = Simulation::new(&model).end(1000.0).threads(threads).pin(Pin::None);
        let observer = |round: &Round| widest = widest.max(round.lvt.unwrap().max - round.gvt);
        simulation
            .throttle(Throttle::SmallWorld(1.0))
            .gvt_interval(GvtInterval::Events(32))
            .run_observed(observer)
            .unwrap();
        assert!(widest < 300.0, "{threads} workers spread over {widest}");
    }
}
