//! Sorts events by radix.
//!
//! Each event is given a 16-bit *prefix* that orders as its key does, and the events are sorted by
//! their prefixes. Events that share a prefix are then sorted again among themselves. In a bucket,
//! the prefix is the event's slot. Otherwise it comes from the first field in which the keys
//! differ.
//!
//! Among events with one time, the keys usually first differ in the sender. The radix sort is
//! stable and events come oldest first, so the events of one sender are already in order, and only
//! have to be checked.

use std::ops::Range;

use super::order::{Order, SortRange};
use super::tuning::Geometry;
use crate::event::Event;

/// Fewer events than this are sorted by comparison.
pub(super) const FEWEST_FOR_RADIX: usize = 12;

/// Sorts events, and keeps its working memory from one sort to the next.
#[derive(Default)]
pub(crate) struct Sorter(Order);

impl Sorter {
    /// Empties `events`, which must not be empty, and appends them to `sorted` from the greatest to
    /// the least. Returns roughly how many distinct times they have.
    #[inline]
    pub fn sort_into<P>(
        &mut self,
        sorted: &mut Vec<Event<P>>,
        events: &mut Vec<Event<P>>,
    ) -> usize {
        self.sort_bucket_into(sorted, events, None)
    }

    /// Does what [`sort_into`](Self::sort_into) does. If the events are one bucket of a geometry
    /// with no ring, passing that geometry as `bucket` saves one loop over them.
    #[inline(never)]
    pub(super) fn sort_bucket_into<P>(
        &mut self,
        sorted: &mut Vec<Event<P>>,
        events: &mut Vec<Event<P>>,
        bucket: Option<Geometry>,
    ) -> usize {
        let (len, seems_tied) = (events.len(), seem_tied(events));
        self.0.drain_reversed(events, sorted, |all| {
            match bucket.filter(|_| len >= FEWEST_FOR_RADIX && !seems_tied) {
                Some(geometry) => by_slot(all, geometry),
                None if by_key(all) => 1,
                None => len,
            }
        })
    }
}

/// Guesses whether all `events` have one time, from the first, the middle and the last of them.
/// `events` must not be empty.
#[inline]
pub(super) fn seem_tied<P>(events: &[Event<P>]) -> bool {
    let time = |index: usize| events[index].key.time_bits;
    time(0) == time(events.len() / 2) && time(0) == time(events.len() - 1)
}

/// Sorts the events of one bucket, with their slots as prefixes. Returns roughly how many distinct
/// times they have.
#[inline(always)]
fn by_slot<P>(mut all: SortRange<Event<P>>, geometry: Geometry) -> usize {
    all.sort_by_prefix(|event| geometry.slot(event.key.time()) as u16);
    let (mut from, mut instants) = (0, all.len());
    while let Some(at) = all.next_shared_prefix(from) {
        let shared = all.prefix_around(at, from);
        from = shared.end;
        instants -= if by_key(all.part(shared.clone())) { shared.len() - 1 } else { 0 };
    }
    instants
}

/// Sorts any events, and returns whether they all have one time.
#[inline]
fn by_key<P>(mut range: SortRange<Event<P>>) -> bool {
    if range.len() < FEWEST_FOR_RADIX || !by_first_difference(range.part(0..range.len())) {
        range.sort();
    }
    let mut times = range.items().map(|event| event.key.time_bits);
    let first = times.next();
    times.next_back().is_none_or(|last| Some(last) == first)
}

/// Sorts events with prefixes that start at the first bit in which any two of their keys differ. If
/// all the keys are equal, it sorts nothing and returns false.
#[inline(never)]
fn by_first_difference<P>(mut range: SortRange<Event<P>>) -> bool {
    let first = range.items().next().map_or([0; 3], |event| event.key.fields());
    let differences = range.items().map(|event| event.key.fields()).fold([0; 3], |bits, fields| {
        std::array::from_fn(|field| bits[field] | (fields[field] ^ first[field]))
    });
    let Some(field) = differences.iter().position(|&bits| bits != 0) else { return false };
    let same_bits = differences[field].leading_zeros();
    range.sort_by_prefix(|event| (event.key.field(field) << same_bits >> 48) as u16);

    // Events that share a prefix agree in more leading bits than the whole range does, so the
    // recursion ends.
    let mut from = 0;
    while let Some(at) = next_unordered(&mut range, from) {
        let shared: Range<usize> = range.prefix_around(at, from);
        from = shared.end;
        by_key(range.part(shared));
    }
    true
}

/// The first place at or after `from` whose key is not below the key at the next place.
#[inline(always)]
fn next_unordered<P>(range: &mut SortRange<Event<P>>, from: usize) -> Option<usize> {
    let rest = range.part(from..range.len());
    let mut keys = rest.items().map(|event| event.key);
    let mut last = keys.next()?;
    keys.position(|key| !std::mem::replace(&mut last, key).is_below_branchless(&key))
        .map(|at| from + at)
}
