//! Safe events save nothing, and speculation knows its price.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use warpline::*;

use crate::support::*;

/// Counts its copies, each of which takes so many microseconds.
#[derive(Debug)]
struct Priced {
    hash: u64,
    micros: u64,
    copies: Arc<AtomicU64>,
}

impl Clone for Priced {
    fn clone(&self) -> Self {
        self.copies.fetch_add(1, Ordering::Relaxed);
        if self.micros > 0 {
            nap(self.micros);
        }
        Self { copies: Arc::clone(&self.copies), ..*self }
    }
}

impl PartialEq for Priced {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

fn priced(lps: usize, micros: fn(usize) -> u64) -> Toy<Boxed> {
    let start = move |ctx: &mut Context<u64>| Priced {
        hash: one_each(ctx),
        micros: micros(ctx.lp().index()),
        copies: Arc::default(),
    };
    boxed(lps, start, |state, event, ctx| hop(&mut state.hash, event, ctx))
}

fn copies<'a>(states: impl IntoIterator<Item = &'a Boxed>) -> u64 {
    states.into_iter().map(|state| state.get::<Priced>().copies.load(Ordering::Relaxed)).sum()
}

#[test]
fn events_within_the_lookahead_save_no_state() {
    let model = priced(512, |_| 0).with_lookahead(0.1);
    let oracle = sequential(&model).end(60.0).run().unwrap();
    for &gvt in Gvt::ALL {
        // Only the first rounds, which know nothing yet of the events' cost, play safe and save.
        let within = Simulation::new(&model).end(60.0).threads(2).gvt(gvt);
        let outcome = within.throttle(Throttle::Window(0.001)).run().unwrap();
        assert_same(&oracle, &outcome, gvt);
        assert!(copies(&outcome.states) <= outcome.stats.events_speculative, "{gvt}");
        assert!(outcome.stats.events_speculative < outcome.stats.events_committed / 50, "{gvt}");
    }
    let alone = Simulation::new(&model).end(60.0).threads(1).run().unwrap();
    assert_eq!((copies(&alone.states), alone.stats.events_speculative), (0, 0));
}

#[test]
fn dear_states_wait_while_cheap_ones_run_ahead() {
    let model = priced(64, |lp| if lp % 32 == 5 { 20_000 } else { 0 });
    let outcome = Simulation::new(&model).end(1000.0).threads(2).run().unwrap();
    assert_same(&sequential(&model).end(1000.0).run().unwrap(), &outcome, "two costly LPs");
    let (costly, cheap): (Vec<_>, Vec<_>) =
        outcome.states.iter().partition(|state| state.get::<Priced>().micros > 0);
    let (costly, cheap, stats) = (copies(costly), copies(cheap), outcome.stats);
    assert!(stats.events_speculative > stats.events_committed / 10, "{stats:?}");
    assert!(
        costly * 31 < cheap / 2,
        "{costly} copies of 2 costly states, {cheap} of 62 cheap ones"
    );
}

#[test]
fn saving_and_restoring_count_as_waste() {
    let model = priced(16, |_| 200);
    let simulation = Simulation::new(&model).end(30.0).threads(2).throttle(Throttle::None);
    let outcome = simulation.run().unwrap();
    assert!(outcome.stats.events_rolled_back > 0);
    let sum = |of: fn(&WorkerStats) -> f64| outcome.stats.workers.iter().map(of).sum::<f64>();
    let (saving, restoring) =
        (sum(|worker| worker.saving_seconds), sum(|worker| worker.restoring_seconds));
    // A sleep is never shorter than asked.
    let slept = copies(&outcome.states) as f64 * 200e-6;
    assert!(saving > 0.0 && restoring > 0.0 && saving + restoring >= slept);
    assert!(sum(|worker| worker.seconds.wasted) >= slept);
}
