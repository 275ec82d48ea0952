use std::collections::BTreeSet;

use rand::RngExt;

use super::*;
use crate::event::Tag;
use crate::model::{LpId, Stream};

fn event(time: f64, serial: u64) -> Event<()> {
    let key = Key::FIRST.child(time, LpId((serial % 7) as u32), serial);
    Event { key, to: LpId(0), tag: Tag::new(0, false), payload: () }
}

/// Runs a hold model whose population rises and falls, against a sorted set.
fn agrees_with_a_sorted_set(delay: impl Fn(f64) -> f64) {
    let mut rng = Stream::new(1, 0);
    let (mut pending, mut reference) = (Pending::new(), BTreeSet::new());
    let (mut now, mut serial) = (0.0, 0);
    for step in 0..120_000 {
        let most = if step % 40_000 < 15_000 { 4 } else { 2 };
        for _ in 0..rng.random_range(0..most) {
            let straggler = rng.random_bool(0.02);
            let time =
                if straggler { now * rng.random::<f64>() } else { now + delay(rng.random()) };
            serial += 1;
            pending.push(event(time, serial));
            reference.insert(event(time, serial));
        }
        assert_eq!(pending.peek(), reference.first());
        if let Some(least) = reference.pop_first() {
            assert_eq!(pending.pop_below(&least.key), None);
            assert_eq!(pending.pop_below(&Key::NEVER), Some(least));
            now = least.key.time().max(now);
        }
        assert_eq!(pending.len, reference.len());
    }
}

#[test]
fn pops_in_order_on_every_shape_of_delay() {
    for scale in [1e-300, 1e-9, 1.0, 1e9] {
        agrees_with_a_sorted_set(|u| -(1.0 - u).ln() * scale);
    }
    agrees_with_a_sorted_set(|_| 1.0);
    agrees_with_a_sorted_set(|_| 0.0);
    agrees_with_a_sorted_set(|u| (1.0 - u).powi(-8));
    agrees_with_a_sorted_set(|u| if u < 0.5 { u * 1e-3 } else { u * 1e3 });
    agrees_with_a_sorted_set(|u| if u < 0.001 { 1e300 } else { u });
}

#[test]
fn the_tick_follows_a_change_of_time_scale() {
    let mut rng = Stream::new(2, 0);
    let mut pending = Pending::new();
    (0..4000).for_each(|serial| pending.push(event(rng.random(), serial)));
    let mut serial = 4000;
    for mean in [1.0, 1e-6, 1e6] {
        for _ in 0..200_000 {
            let now = pending.pop_below(&Key::NEVER).unwrap().key.time();
            serial += 1;
            pending.push(event(now + 2.0 * mean * rng.random::<f64>(), serial));
        }
        assert!(pending.late.len() < 100, "{} events bypass the wheel", pending.late.len());
    }
    let per_tick = 4000.0 / 1e6 / pending.wheel.scale.ticks_per_time;
    assert!((40.0..700.0).contains(&per_tick), "{per_tick} events a tick");
}

#[test]
fn sifting_keeps_the_rest_in_order() {
    let mut pending = Pending::new();
    (0..3000).for_each(|serial| pending.push(event(serial as f64, serial)));
    pending.pop_below(&Key::NEVER);
    pending.sift(|event| (event.key.time() % 2.0 == 0.0).then_some(event));
    let times = std::iter::from_fn(|| pending.pop_below(&Key::NEVER)).map(|e| e.key.time());
    assert!(times.eq((1..1500).map(|half| 2.0 * half as f64)));
}
