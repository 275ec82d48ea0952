//! Tests of popping events one by one. Most compare the pending set with a `BTreeSet`.

use std::collections::BTreeSet;

use rand::RngExt;

use super::*;
use crate::event::Payload;
use crate::event::Tag;
use crate::{LpId, Stream};

fn event(time: f64, serial: u64) -> Event<()> {
    let key = Key::FIRST.child(time, 0, LpId((serial % 7) as u32), serial);
    Event { key, to: LpId(0), tag: Tag::FINAL, payload: Payload::none() }
}

/// Runs [`hold`] for both a tiny and a huge table of LPs, since that size decides how many events
/// may use the ring.
fn agrees_with_a_sorted_set(delay: impl Fn(f64) -> f64) {
    [0, usize::MAX].into_iter().for_each(|lp_bytes| hold(Pending::new(lp_bytes), &delay));
}

/// Pushes and pops events while their number rises and falls, and checks each pop against a sorted
/// set. `delay` turns a uniform random number into a new event's delay.
fn hold(mut pending: Pending<()>, delay: impl Fn(f64) -> f64) {
    let mut rng = Stream::new(1, 0);
    let mut reference = BTreeSet::new();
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
            assert_eq!(pending.pop_below(&least.key, drop), None);
            now = least.key.time().max(now);
            assert_eq!(pending.pop_below(&Key::NEVER, drop), Some(least));
        }
        assert_eq!(pending.len(), reference.len());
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

/// The events have whole-number times, so most are tied. They include zero-delay children, pairs
/// that differ only in their tags, and stragglers.
#[test]
fn pops_ties_in_order_of_depth_sender_and_count() {
    for (population, senders) in [(20, 3), (300, 1), (300, 5000), (40_000, 1 << 31)] {
        let mut rng = Stream::new(3, population);
        let (mut pending, mut reference) = (Pending::new(0), BTreeSet::new());
        let mut popped = [Key::FIRST; 64];
        for serial in 0..150_000 {
            let back = if rng.random_bool(0.01) { rng.random_range(1..64) } else { 0 };
            let parent = popped[(serial as usize + 64 - back) % 64];
            let time = parent.time() + f64::from(rng.random_range(0..3));
            let key = parent.child(
                time,
                (serial % 5 / 4) as i8,
                LpId(rng.random_range(0..senders)),
                serial,
            );
            for twin in 0..if rng.random_bool(0.01) { 2 } else { 1 } {
                let event =
                    Event { key, to: LpId(0), tag: Tag::new(twin), payload: Payload::none() };
                pending.push(event.clone());
                reference.insert(event);
            }
            popped[(serial as usize + 1) % 64] = parent;
            while reference.len() as u64 > population {
                let least = reference.pop_first().unwrap();
                popped[(serial as usize + 1) % 64] = least.key;
                assert_eq!(pending.pop_below(&least.key.next(), drop), Some(least));
            }
        }
        assert!(std::iter::from_fn(|| pending.pop_below(&Key::NEVER, drop)).eq(reference));
    }
}

#[test]
fn the_slot_follows_a_change_of_time_scale() {
    let mut rng = Stream::new(2, 0);
    let mut pending = Pending::new(0);
    (0..4000).for_each(|serial| pending.push(event(rng.random(), serial)));
    let mut serial = 4000;
    for mean in [1.0, 1e-6, 1e6] {
        for _ in 0..200_000 {
            let now = pending.pop_below(&Key::NEVER, drop).unwrap().key.time();
            serial += 1;
            pending.push(event(now + 2.0 * mean * rng.random::<f64>(), serial));
        }
        let ScaleTuner { late, collided, .. } = pending.tuner;
        assert!(mean == 1e-6 || late + collided < 1000, "{late} late events at mean {mean}");
    }
    let misjudged = 4000.0 / 1e6 / pending.geometry.density;
    assert!((0.4..2.5).contains(&misjudged), "the density is off by {misjudged}");
}

#[test]
fn sifting_keeps_the_rest_in_order() {
    let mut pending = Pending::new(0);
    (0..3000).for_each(|serial| pending.push(event(serial as f64, serial)));
    pending.pop_below(&Key::NEVER, drop);
    pending.sift(&mut |event| (event.key.time() % 2.0 == 0.0).then_some(event));
    let times = std::iter::from_fn(|| pending.pop_below(&Key::NEVER, drop)).map(|e| e.key.time());
    assert!(times.eq((1..1500).map(|half| 2.0 * half as f64)));
}
