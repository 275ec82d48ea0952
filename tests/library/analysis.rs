//! The checking mode, verification and prediction.

use std::sync::atomic::{AtomicU64, Ordering};

use warpline::*;

use crate::support::*;

#[test]
fn a_sound_model_verifies_on_every_engine() {
    let agreement = Simulation::new(&hopping(30)).end(40.0).verify().unwrap();
    assert_eq!(agreement.trials.len(), 7);
    assert_eq!(agreement.events_checked, agreement.trials[0].stats.events_committed);
}

#[test]
fn the_check_names_the_event_that_reads_a_global() {
    static GLOBAL: AtomicU64 = AtomicU64::new(0);
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), 1.5, 40 + ctx.lp().index() as u64);
        0
    };
    let model = Toy::new(4, start, |state, &event, _| {
        *state = if event == 42 { GLOBAL.fetch_add(1, Ordering::Relaxed) } else { 1 };
    });
    let text = Simulation::new(&model).check().unwrap_err().to_string();
    assert!(
        text.starts_with("LP 2 at time 1.5: the model is not deterministic")
            && text.contains("event 42"),
        "{text}"
    );
}

#[test]
fn verification_catches_what_differs_between_runs() {
    static GLOBAL: AtomicU64 = AtomicU64::new(0);
    let model = Toy::new(3, |_| GLOBAL.fetch_add(1, Ordering::Relaxed), hop);
    let error = Simulation::new(&model).verify().unwrap_err();
    assert!(matches!(&error, Error::Mismatch(text) if text.contains("LP 0")), "{error}");
}

#[test]
fn the_check_names_a_wrong_undo() {
    #[expect(non_local_definitions, reason = "no other test undoes a toy")]
    impl Reversible for Toy {
        type Undo = ();
        fn handle_reversibly(
            &self,
            sum: &mut u64,
            event: &u64,
            ctx: &mut Context<u64>,
            (): &mut (),
        ) {
            self.handle(sum, event, ctx);
        }
        fn undo(&self, sum: &mut u64, event: &u64, (): ()) {
            *sum -= event.min(&2);
        }
    }
    let start = |ctx: &mut Context<u64>| {
        ((1..5).for_each(|number| ctx.send(ctx.lp(), number as f64, number)), 0).1
    };
    let model = Toy::new(1, start, |sum, event, _| *sum += event);
    assert_eq!(Simulation::new(&model).check().unwrap(), 4);
    let text = Simulation::new(&model).undo_records().check().unwrap_err().to_string();
    assert_eq!(text, "LP 0 at time 3.0: undoing event 3 from LP 0 did not restore the state");
}

#[test]
fn one_chain_allows_no_speed_up_and_separate_chains_allow_all() {
    let chains = |count: usize, stride: usize| {
        let start = move |ctx: &mut Context<u64>| {
            if ctx.lp().index() < count {
                ctx.send(ctx.lp(), 0.5, 0);
            }
            0
        };
        Toy::new(8, start, move |_, _, ctx| {
            ctx.send(LpId::new((ctx.lp().index() + stride) % 8), 1.0, 0)
        })
    };
    let serial = &Simulation::new(&chains(1, 1)).end(80.0).predict(&[8]).unwrap()[0];
    assert_eq!(
        (serial.speedup_bound, serial.sync_supersteps, serial.async_supersteps),
        (Some(1.0), 80, 80)
    );
    let parallel = Simulation::new(&chains(8, 0)).end(80.0).predict(&[2, 16]).unwrap();
    assert_eq!((parallel[0].speedup_bound, parallel[0].remote_share), (Some(2.0), Some(0.0)));
    assert_eq!((parallel[1].speedup_bound, parallel[1].load_balance), (Some(8.0), Some(0.5)));
}

#[test]
fn a_prediction_matches_the_real_engines() {
    let model = hopping(400);
    let simulation = Simulation::new(&model).end(30.0);
    let predicted = &simulation.predict(&[4]).unwrap()[0];
    let real = simulation.engine(Engine::Breathing).threads(4).run().unwrap().stats;
    assert_eq!(
        predicted.remote_share,
        Some(real.events_remote as f64 / real.events_committed as f64)
    );
    // The engine cuts its first few supersteps short, while it learns what an event costs.
    assert!((0..10).contains(&(real.gvt_rounds_synchronous - predicted.sync_supersteps)));
    assert!(predicted.async_supersteps < predicted.sync_supersteps);
}

#[test]
fn a_model_that_follows_a_hash_maps_order_is_blamed_and_not_an_engine() {
    let start = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), 1.0, 7);
        (0..64).map(|key| (key, ())).collect()
    };
    let model = boxed(64, start, |table: &mut std::collections::HashMap<usize, ()>, _, ctx| {
        ctx.send(LpId::new(*table.keys().next().unwrap()), 1.0, 7);
    });
    let simulation = Simulation::new(&model).end(9.0);
    for error in [simulation.check().unwrap_err(), simulation.verify().unwrap_err()] {
        let text = error.to_string();
        let mentions = ["at time 1.0", "differs from run to run", "event 7 from LP", "HashMap"];
        assert!(
            mentions.iter().all(|words| text.contains(words)) && !text.contains("engine"),
            "{text}"
        );
    }
}

#[test]
fn the_check_names_an_init_whose_events_differ() {
    static GLOBAL: AtomicU64 = AtomicU64::new(0);
    let start = |ctx: &mut Context<u64>| {
        let event = if ctx.lp().index() == 2 { GLOBAL.fetch_add(1, Ordering::Relaxed) } else { 0 };
        ctx.send(LpId::new(0), 1.0, event);
        0
    };
    let text = Simulation::new(&Toy::new(4, start, |_, _, _| {})).check().unwrap_err().to_string();
    assert!(text.starts_with("LP 2 at time 0.0") && text.contains("`init`"), "{text}");
}
