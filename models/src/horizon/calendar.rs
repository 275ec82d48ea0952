//! The pending events of the BSP model, in buckets of time. One heap of them all would miss the cache at
//! most of its levels.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use super::MAX_SITES;

const EVENTS_PER_BUCKET: f64 = 128.0;
/// What the number of an LP leaves of a word. So many supersteps would take years.
const SUPERSTEP_BITS: u32 = (MAX_SITES as u64).leading_zeros();

/// Ordered by time, LP and earliest superstep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    /// The bits of a time that is not negative, which sort as it does.
    time: u64,
    lp_and_superstep: u64,
}

impl Event {
    /// With its share of the spare room in the buckets, and between them.
    pub const BYTES: usize = 26;

    pub fn new(time: f64, lp: usize, earliest_superstep: u64) -> Self {
        Self {
            time: time.to_bits(),
            lp_and_superstep: (lp as u64) << SUPERSTEP_BITS | earliest_superstep,
        }
    }

    pub fn time(self) -> f64 {
        f64::from_bits(self.time)
    }

    pub fn lp(self) -> usize {
        (self.lp_and_superstep >> SUPERSTEP_BITS) as usize
    }

    /// The earliest ASYNC superstep in which it can run.
    pub fn earliest_superstep(self) -> u64 {
        self.lp_and_superstep % (1 << SUPERSTEP_BITS)
    }
}

pub(super) struct Calendar {
    buckets_per_time: f64,
    /// The events before the first bucket.
    due_soon: BinaryHeap<Reverse<Event>>,
    /// Each is in no order.
    buckets: VecDeque<Vec<Reverse<Event>>>,
    first_bucket: u64,
}

impl Calendar {
    /// For about so many events in a unit of time. That decides only its speed.
    pub fn new(events_per_time: usize) -> Self {
        Self {
            buckets_per_time: events_per_time as f64 / EVENTS_PER_BUCKET,
            due_soon: BinaryHeap::new(),
            buckets: VecDeque::new(),
            first_bucket: 0,
        }
    }

    pub fn push(&mut self, event: Event) {
        let number = (event.time() * self.buckets_per_time) as u64;
        let Some(index) = number.checked_sub(self.first_bucket).map(|index| index as usize) else {
            return self.due_soon.push(Reverse(event));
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
        while self.due_soon.is_empty() {
            self.due_soon = self.buckets.pop_front()?.into();
            self.first_bucket += 1;
        }
        self.due_soon.peek_mut().filter(|next| next.0.time() < end).map(|next| PeekMut::pop(next).0)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use warpline::Stream;

    use super::*;

    #[test]
    fn an_event_holds_the_last_lp_and_a_trillion_supersteps() {
        let event = Event::new(1e9, MAX_SITES - 1, 10u64.pow(12));
        assert_eq!(
            (event.time(), event.lp(), event.earliest_superstep()),
            (1e9, MAX_SITES - 1, 10u64.pow(12))
        );
    }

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
