//! The pending events of the BSP model, in buckets of time. One heap of them all would miss the cache at
//! most of its levels.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

const EVENTS_PER_BUCKET: f64 = 128.0;

/// Ordered by its fields in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    /// The bits of a time that is not negative, which sort as it does.
    time: u64,
    pub lp: usize,
    /// The earliest ASYNC superstep in which it can run.
    pub earliest: u64,
}

impl Event {
    /// With its share of a bucket's spare room.
    pub const BYTES: usize = size_of::<Self>() * 3 / 2;

    pub fn new(time: f64, lp: usize, earliest: u64) -> Self {
        Self { time: time.to_bits(), lp, earliest }
    }

    pub fn time(self) -> f64 {
        f64::from_bits(self.time)
    }
}

pub(super) struct Calendar {
    buckets_per_time: f64,
    /// The events before the first bucket.
    near: BinaryHeap<Reverse<Event>>,
    /// Each is in no order.
    buckets: VecDeque<Vec<Reverse<Event>>>,
    first_bucket: u64,
}

impl Calendar {
    /// For about so many events in a unit of time. That decides only its speed.
    pub fn new(events_per_time: usize) -> Self {
        Self {
            buckets_per_time: events_per_time as f64 / EVENTS_PER_BUCKET,
            near: BinaryHeap::new(),
            buckets: VecDeque::new(),
            first_bucket: 0,
        }
    }

    pub fn push(&mut self, event: Event) {
        let number = (event.time() * self.buckets_per_time) as u64;
        let Some(index) = number.checked_sub(self.first_bucket).map(|index| index as usize) else {
            return self.near.push(Reverse(event));
        };
        if index >= self.buckets.len() {
            self.buckets.resize_with(index + 1, Vec::new);
        }
        let bucket = &mut self.buckets[index];
        if bucket.len() == bucket.capacity() {
            bucket.reserve_exact(bucket.len() / 4 + 8);
        }
        bucket.push(Reverse(event));
    }

    /// Takes the least event, if it is before `end`.
    pub fn pop_before(&mut self, end: f64) -> Option<Event> {
        while self.near.is_empty() {
            self.near = self.buckets.pop_front()?.into();
            self.first_bucket += 1;
        }
        self.near.peek().filter(|next| next.0.time() < end)?;
        self.near.pop().map(|next| next.0)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use warpline::Stream;

    use super::*;

    #[test]
    fn events_leave_in_order_whatever_rate_was_expected() {
        for rate in [1, 1000, 100_000] {
            let (mut calendar, mut rng) = (Calendar::new(rate), Stream::new(1, 0));
            let (mut plain, mut now) = (Vec::new(), 0.0);
            for _ in 0..5000 {
                for _ in 0..rng.random_range(0..3) {
                    let time = now + f64::from(rng.random_range(0..16)) / 8.0;
                    let event = Event::new(time, rng.random_range(0..3), rng.random_range(0..3));
                    calendar.push(event);
                    plain.push(event);
                }
                plain.sort_by_key(|&event| Reverse(event));
                let end = now + rng.random::<f64>();
                let next = plain.pop_if(|event| event.time() < end);
                assert_eq!(calendar.pop_before(end), next);
                now = next.map_or(end, Event::time);
            }
        }
    }
}
