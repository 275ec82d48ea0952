//! States that are too costly to copy at every event.

use std::sync::atomic::{AtomicU64, Ordering};

use warpline::*;

use crate::support::*;

const WORDS: usize = 8192;

fn update(words: &mut [u64], event: &u64, ctx: &mut Context<u64>) {
    hop(&mut words[*event as usize % WORDS], event, ctx);
}

#[test]
fn a_large_state_is_copied_only_now_and_then() {
    static COPIES: AtomicU64 = AtomicU64::new(0);
    #[derive(Debug, PartialEq)]
    struct Counted(Vec<u64>);
    impl Clone for Counted {
        fn clone(&self) -> Self {
            COPIES.fetch_add(1, Ordering::Relaxed);
            Self(self.0.clone())
        }
    }
    let model = boxed(
        16,
        |ctx| Counted(vec![one_each(ctx); WORDS]),
        |state, event, ctx| update(&mut state.0, event, ctx),
    );
    // A named throttle makes the workers speculate whatever it costs.
    let simulation =
        Simulation::new(&model).end(2000.0).threads(2).throttle(Throttle::Window(0.05));
    let stats = simulation.run().unwrap().stats;
    assert!((1..stats.events_speculative / 4).contains(&COPIES.load(Ordering::Relaxed)));
    assert_rolled_back(&agree(&model, 3, 200.0).1);
}

#[test]
fn checkpoints_give_way_to_the_memory_limit() {
    let model = huge(8);
    let oracle = sequential(&model).end(15.0).run().unwrap();
    for scheme in schemes(&model, 3) {
        let outcome = scheme.end(15.0).memory_limit(ByteSize::mib(10)).run().unwrap();
        assert_same(&oracle, &outcome, "room for few checkpoints");
    }
}

#[test]
fn a_state_may_be_larger_than_the_callers_stack() {
    let model = huge(3);
    on_small_stack(|| {
        let simulation = Simulation::new(&model).end(4.0);
        let unbroken = simulation.clone().threads(2).run().unwrap();
        assert!(unbroken.states.iter().all(|words| words.iter().any(|&word| word != 0)));
        let mut run = simulation.start().unwrap();
        run.advance(2.0).unwrap();
        assert!(run.clone().finish().unwrap().states == unbroken.states);
    });
}
