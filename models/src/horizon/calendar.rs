//! This module holds the pending events of the bulk-synchronous parallel (BSP) model in
//! [`bsp`](super::bsp).
//!
//! A single binary heap of all the events would miss the cache at most of its levels. So this is a
//! calendar queue: events wait unsorted in *buckets*, which each cover an equal span of virtual
//! time, and a bucket becomes a small heap only when its turn comes.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};

use super::MAX_SITES;

/// The number of events that the span of a bucket is chosen to hold.
const EVENTS_PER_BUCKET: f64 = 128.0;
/// The number of bits that are left for a superstep number in a word that also holds the index of a
/// logical process (LP). A run with enough supersteps to overflow them would take years.
const SUPERSTEP_BITS: u32 = (MAX_SITES as u64).leading_zeros();

/// A pending event, packed into two words. Events are ordered by time, then by destination LP, and
/// then by earliest superstep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    /// The bits of the `f64` timestamp. Timestamps are never negative, so their bits sort in the
    /// same order as their values.
    time: u64,
    /// The destination LP in the high bits, and the earliest superstep in the low
    /// [`SUPERSTEP_BITS`] bits.
    lp_and_superstep: u64,
}

impl Event {
    /// An estimate of the memory that each pending event needs, including its share of the unused
    /// space in the buckets and between them.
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

    /// Returns the earliest superstep in which the ASYNC scheme can execute the event.
    pub fn earliest_superstep(self) -> u64 {
        self.lp_and_superstep % (1 << SUPERSTEP_BITS)
    }
}

/// A priority queue of events, which yields the earliest event first.
pub(super) struct Calendar {
    /// The number of buckets in one unit of virtual time.
    buckets_per_time: f64,
    /// The events that are earlier than the span of the first bucket.
    due_soon: BinaryHeap<Reverse<Event>>,
    /// Consecutive buckets, earliest first. The events within a bucket are unsorted.
    buckets: VecDeque<Vec<Reverse<Event>>>,
    /// The number of the first bucket in `buckets`, counting from virtual time 0.
    first_bucket: u64,
}

impl Calendar {
    /// Creates a calendar that expects about `events_per_time` events in each unit of virtual time.
    /// The estimate affects only speed, and never the order of events.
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

    /// Removes and returns the earliest event, if its time is before `end`.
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
