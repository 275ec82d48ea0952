//! Replications: their seeds, their outputs, their memory and their failures.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::thread;

use warpline::*;

use crate::support::*;

#[test]
fn branches_and_their_replications_all_have_futures_of_their_own() {
    let model = hopping(3);
    let simulation = sequential(&model).end(20.0);
    let mut warm = simulation.start().unwrap();
    warm.advance(5.0).unwrap();
    let digest = |outcome: Outcome<u64>| outcome.stats.digest;
    let branch = |seed| warm.branch(&simulation.clone().seed(seed)).unwrap();
    let futures = (1..=10).flat_map(|seed| branch(seed).replicate(1..=10, digest).unwrap());
    assert_eq!(futures.collect::<HashSet<_>>().len(), 100);
    // This is the digest that version 0.1.1 gives.
    assert_eq!(digest(branch(2).finish().unwrap()).to_string(), "4cfe179400398f1a");
    assert_eq!(warm.replicate([2], digest).unwrap(), [digest(branch(2).finish().unwrap())]);
}

/// It emits its state at each event, and comes to hold so many events.
fn growing(events: u64) -> Toy {
    let handle = move |state: &mut u64, _: &u64, ctx: &mut Context<u64>| {
        *state += 1;
        let (drawn, sends) = (ctx.exponential(1.0), if *state < events { 2 } else { 0 });
        ctx.emit(drawn.to_bits());
        (0..sends).for_each(|_| ctx.send(ctx.lp(), drawn, 0));
    };
    Toy::new(1, one_each, handle)
}

#[test]
fn outputs_have_their_seeds_and_come_once_even_if_runs_only_fit_one_at_a_time() {
    let (model, caller) = (growing(20_000), thread::current().id());
    for limit in [ByteSize::mib(64), ByteSize::mib(1)] {
        let (sender, outputs) = mpsc::channel();
        let listener = move |output: Output<u64>| {
            assert_eq!(thread::current().id(), caller);
            sender.send(output)
        };
        let simulation = Simulation::new(&model).threads(4).memory_limit(limit);
        let simulation = simulation.on_output(OutputOrder::Global, listener);
        assert_eq!(simulation.replicate(1..=5, |it| it.states[0]).unwrap(), [39_999; 5]);
        let all: Vec<_> = outputs.try_iter().collect();
        for seed in [1, 4] {
            simulation.clone().threads(1).seed(seed).run().unwrap();
            assert!(all.iter().filter(|it| it.seed == seed).cloned().eq(outputs.try_iter()));
        }
    }
    let tight = Simulation::new(&model).threads(4).memory_limit(ByteSize::new(100_000));
    let error = tight.replicate(1..=5, |_| ()).unwrap_err();
    assert!(
        matches!(&error, Error::Replication { seed: 1, error, .. } if matches!(**error, Error::Memory { .. }))
    );
}

#[test]
fn a_failure_ends_replications_that_would_never_end() {
    // An LP whose first event comes early ends its run, and any other goes on for ever.
    let handle = |count: &mut u64, _: &u64, ctx: &mut Context<u64>| {
        if *count > 0 || ctx.now() > Time::new(1.0) {
            *count += 1;
            ctx.send(ctx.lp(), 1.0, 0);
        }
        ctx.emit(*count);
    };
    let model = Toy::new(1, one_each, handle);
    let simulation = Simulation::new(&model).threads(8);
    let measure = |_| -> u8 { std::panic::resume_unwind(Box::new("the measurement fails")) };
    assert!(catch_unwind(AssertUnwindSafe(|| simulation.replicate(1.., measure))).is_err());

    let listener =
        |output: Output<u64>| if output.value == 50 { Err("it is full") } else { Ok(()) };
    let error =
        simulation.on_output(OutputOrder::PerLp, listener).replicate(1.., |_| ()).unwrap_err();
    assert!(error.to_string().contains("it is full"));
}
