//! States that are too dear to copy at every event.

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
    #[derive(PartialEq)]
    struct Counted(Vec<u64>);
    impl Clone for Counted {
        fn clone(&self) -> Self {
            COPIES.fetch_add(1, Ordering::Relaxed);
            Self(self.0.clone())
        }
    }
    let model = Toy::new(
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
    let model =
        Toy::new(16, |ctx| [one_each(ctx); WORDS], |state, event, ctx| update(state, event, ctx));
    let oracle = sequential(&model).end(40.0).run().unwrap();
    for scheme in schemes(&model, 3) {
        let outcome =
            scheme.end(40.0).memory_limit(ByteSize::new(20 * 8 * WORDS as u64)).run().unwrap();
        assert_same(&oracle, &outcome, "room for few checkpoints");
    }
}

#[test]
fn a_state_may_be_larger_than_the_callers_stack() {
    let init = |ctx: &mut Context<u64>| [one_each(ctx) as u8; 1 << 18];
    let model = Toy::new(3, init, |state, _, ctx| state[ctx.lp().index()] = 1);
    let run = || {
        let outcome = Simulation::new(&model).threads(2).run().unwrap();
        assert!(outcome.states.iter().enumerate().all(|(lp, state)| state[lp] == 1));
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(1 << 17).spawn_scoped(scope, run).unwrap();
    });
}
