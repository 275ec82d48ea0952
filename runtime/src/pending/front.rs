//! The front, which holds the earliest pending events: those of the bucket or crowded slot that was
//! opened last, and any new events that are as early or earlier.
//!
//! The front has three parts:
//!
//! - The *sorted* events, which are popped from the end of a vector.
//! - The *unsorted* events. A new event usually goes here, and these events stay unsorted until one
//!   of them is the least of all. So the zero-delay children of one depth are sorted together,
//!   after all their parents have run.
//! - A *heap*, for events that have left the unsorted part but belong somewhere among the sorted
//!   events, where inserting them would be slow.
//!
//! A pop has two steps. The least event is first made *ready*, which means that it is last in the
//! sorted vector. [`Front::take_ready`] then removes it.
//!
//! When events are taken a tick at a time, a bucket is *staged* instead of sorted: it is added to
//! the unsorted events, and only the bounds of its keys are noted.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};
use std::hint::select_unpredictable;

use super::chunks::Chunk;
use super::sort::{FEWEST_FOR_RADIX, Sorter};
use super::tuning::Geometry;
use crate::base::LpId;
use crate::event::{Event, Key};
use crate::platform::drain_each;
use crate::platform::memory::growth;

pub(super) struct Front<P> {
    /// The sorted events, from the greatest to the least.
    sorted: Vec<Event<P>>,
    unsorted: Chunk<P>,
    /// The least key in `unsorted`, or [`Key::NEVER`] if it is empty.
    unsorted_least: Key,
    /// The length of `unsorted` after the last [`stage`](Self::stage), and the greatest
    /// [`Key::without_serial`] in it then. The second value holds only while `unsorted` still
    /// has that length.
    surveyed: (usize, u128),
    /// Events that came from `unsorted`, and were not below all the sorted events.
    heap: BinaryHeap<Reverse<Event<P>>>,
    /// The least key in `unsorted` and `heap` together.
    waiting_least: Key,
    /// Whether all three parts are empty, not counting an event that is ready and about to be
    /// taken.
    is_empty: bool,
    /// Whether the front has been opened since the last [`prefetch_first`](Self::prefetch_first).
    is_fresh: bool,
    sorter: Sorter,
}

impl<P> Front<P> {
    pub fn new() -> Self {
        Self {
            sorted: Vec::new(),
            unsorted: Vec::new(),
            unsorted_least: Key::NEVER,
            surveyed: (0, 0),
            heap: BinaryHeap::new(),
            waiting_least: Key::NEVER,
            is_empty: true,
            is_fresh: false,
            sorter: Sorter::default(),
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Fills an empty front and sorts it. `fill` must supply at least one event, oldest first. If
    /// the events are one bucket of a geometry with no ring, passing that geometry as `bucket`
    /// speeds up the sort.
    ///
    /// Returns the number of events, and roughly how many distinct times they have.
    #[inline]
    pub fn open(
        &mut self,
        bucket: Option<Geometry>,
        fill: impl FnOnce(&mut Chunk<P>),
    ) -> (u64, u64) {
        fill(&mut self.unsorted);
        let instants = self.sorter.sort_bucket_into(&mut self.sorted, &mut self.unsorted, bucket);
        (self.is_empty, self.is_fresh) = (false, true);
        (self.sorted.len() as u64, instants as u64)
    }

    #[inline(always)]
    pub fn push(&mut self, event: Event<P>) {
        let key = event.key;
        // An event that is earlier than all the sorted events can join them at once. That is often
        // true of a zero-delay child, when it is the only event of its instant.
        let leads = self.sorted.last().is_some_and(|first| key.time_bits < first.key.time_bits);
        growth::push(if leads { &mut self.sorted } else { &mut self.unsorted }, event);
        if !leads && key.is_below_branchless(&self.unsorted_least) {
            self.unsorted_least = key;
            self.waiting_least = self.waiting_least.min(key);
            self.is_empty = false;
        }
    }

    /// The least key, or [`Key::NEVER`] if the front is empty. Nothing is sorted to find it.
    #[inline]
    pub fn least_key(&self) -> Key {
        self.sorted.last().map_or(self.waiting_least, |first| first.key.min(self.waiting_least))
    }

    /// The unsorted events, if the front holds no others.
    #[inline(always)]
    pub fn unsorted(&self) -> Option<&[Event<P>]> {
        (self.sorted.is_empty() && self.heap.is_empty()).then_some(&self.unsorted)
    }

    /// Returns a key above all the unsorted events, if one is known without visiting them.
    #[inline]
    pub fn unsorted_bound(&self) -> Option<Key> {
        let (len, greatest) = self.surveyed;
        (len == self.unsorted.len()).then(|| Key::above(greatest))
    }

    /// Whether every event in the front got there by [`stage`](Self::stage). That is also true of
    /// an empty front.
    #[inline]
    pub fn can_stage(&self) -> bool {
        self.unsorted().is_some_and(|unsorted| unsorted.len() == self.surveyed.0)
    }

    /// Empties `chunk` into the unsorted events, and notes the bounds of their keys. The chunk must
    /// have at least one event, and [`can_stage`](Self::can_stage) must be true.
    #[inline]
    pub fn stage(&mut self, chunk: &mut Chunk<P>) {
        let (mut least, mut greatest) =
            (self.unsorted_least, if self.is_empty { 0 } else { self.surveyed.1 });
        for Event { key, .. } in &*chunk {
            greatest = greatest.max(key.without_serial());
            if key.without_serial() <= least.without_serial() {
                std::hint::cold_path();
                least = least.min(*key);
            }
        }
        growth::reserve(&mut self.unsorted, chunk.len());
        self.unsorted.append(chunk);
        self.surveyed = (self.unsorted.len(), greatest);
        (self.unsorted_least, self.waiting_least, self.is_empty) = (least, least, false);
    }

    /// Moves the events that are earlier than the time `time_bits` to `events`. The front must be
    /// all [unsorted](Self::unsorted), and at least one event must stay in it.
    pub fn split_unsorted(&mut self, time_bits: u64, events: &mut Vec<Event<P>>) {
        let mut least = Key::NEVER;
        drain_each(&mut self.unsorted, |event| {
            let is_due = event.key.time_bits < time_bits;
            if !is_due & (event.key.time_bits <= least.time_bits) {
                least = least.min(event.key);
            }
            // There are no sorted events, so their vector can collect the events that stay.
            growth::push(select_unpredictable(is_due, &mut *events, &mut self.sorted), event);
        });
        std::mem::swap(&mut self.unsorted, &mut self.sorted);
        (self.unsorted_least, self.waiting_least, self.surveyed) = (least, least, (0, 0));
    }

    /// Empties a front that is all [unsorted](Self::unsorted) into the empty vector `events`.
    #[inline]
    pub fn take_unsorted(&mut self, events: &mut Vec<Event<P>>) {
        std::mem::swap(&mut self.unsorted, events);
        self.surveyed = (0, 0);
        (self.unsorted_least, self.waiting_least, self.is_empty) = (Key::NEVER, Key::NEVER, true);
    }

    /// Swaps the vector of unsorted events with the empty vector `spare`, if there are no unsorted
    /// events and `spare` has more capacity.
    #[inline]
    pub fn keep_larger(&mut self, spare: &mut Vec<Event<P>>) {
        if self.unsorted.is_empty() && self.unsorted.capacity() < spare.capacity() {
            std::mem::swap(&mut self.unsorted, spare);
        }
    }

    /// The fast path of a pop. Returns true if the least event is already sorted, is below `limit`,
    /// and is not the last sorted event. The caller must then call [`take_ready`](Self::take_ready)
    /// next. A result of false only means that the slow path has to decide.
    ///
    /// `prefetch` is called with the LP of an event that will be popped soon.
    #[inline(always)]
    pub fn is_ready_below(&self, limit: &Key, prefetch: impl Fn(LpId)) -> bool {
        let key = match &self.sorted[..] {
            [.., Event { to, .. }, _, _, _, _, _, _, Event { key, .. }] => {
                // The seven events before this one are enough work to cover a cache miss.
                prefetch(*to);
                key
            }
            [.., _, Event { key, .. }] => key,
            _ => return false,
        };
        key.is_below_ignoring_serial(limit) && key.is_below_ignoring_serial(&self.waiting_least)
    }

    /// Calls `prefetch` with the LPs of the first few events of a newly opened front. These events
    /// come too soon for [`is_ready_below`](Self::is_ready_below) to prefetch their LPs.
    #[inline]
    pub fn prefetch_first(&mut self, prefetch: impl Fn(LpId)) {
        if std::mem::take(&mut self.is_fresh) {
            self.sorted.iter().rev().take(8).for_each(|event| prefetch(event.to));
        }
    }

    /// Notes that the event which [`least`](Self::least) has just returned is about to be taken.
    /// Returns whether that will leave the front empty.
    #[inline]
    pub fn ready_least(&mut self) -> bool {
        self.is_empty = self.sorted.len() == 1 && self.unsorted.is_empty() && self.heap.is_empty();
        self.is_empty
    }

    /// Makes an event from the ring ready in an empty front. The caller's inlined loop can then
    /// take it with [`take_ready`](Self::take_ready), and needs no extra path for it.
    #[inline]
    pub fn hold_ready(&mut self, event: Event<P>) {
        self.sorted.push(event);
    }

    /// Removes the event that has just been made ready.
    #[inline(always)]
    pub fn take_ready(&mut self) -> Event<P> {
        self.sorted.pop().expect("an event is ready")
    }

    /// Returns the least event, after moving it to the end of the sorted events if necessary.
    ///
    /// The events that this takes from the unsorted part are added to the count `late`, unless they
    /// have the same time as the sorted events. Shorter buckets would not avoid such a tie.
    #[inline]
    pub fn least(&mut self, late: &mut u64) -> Option<&Event<P>> {
        if self
            .sorted
            .last()
            .is_none_or(|first| !first.key.is_below_branchless(&self.waiting_least))
        {
            *late += self.bring_least_forward();
        }
        self.sorted.last()
    }

    /// Moves the least event from the unsorted part or the heap to the end of the sorted events.
    /// Returns the number of events that [`least`](Self::least) should count as late.
    #[inline(never)]
    fn bring_least_forward(&mut self) -> u64 {
        let heaped =
            |heap: &BinaryHeap<Reverse<Event<P>>>| heap.peek().map_or(Key::NEVER, |top| top.0.key);
        let mut late = 0;
        self.surveyed = (0, 0);
        if !self.unsorted.is_empty() && self.unsorted_least <= heaped(&self.heap) {
            let time = self.unsorted_least.time_bits;
            let is_tie = self.sorted.first().is_none_or(|greatest| greatest.key.time_bits == time);
            let (events, instants) = if self.unsorted.len() < FEWEST_FOR_RADIX {
                self.pick_from_unsorted()
            } else {
                self.sort_unsorted()
            };
            late = if is_tie && instants == 1 { 0 } else { events as u64 };
        }
        if let Some(top) = self.heap.peek_mut()
            && self.sorted.last().is_none_or(|first| top.0 < *first)
        {
            self.sorted.push(PeekMut::pop(top).0);
        }
        self.waiting_least = self.unsorted_least.min(heaped(&self.heap));
        late
    }

    /// Moves only the least unsorted event to the sorted events or the heap, since the others may
    /// not be needed for a while. The result is as for [`sort_unsorted`](Self::sort_unsorted).
    fn pick_from_unsorted(&mut self) -> (usize, usize) {
        let (key, mut least) = (self.unsorted_least, 0);
        for (index, event) in self.unsorted.iter().enumerate().skip(1) {
            let is_least = !key.is_below_branchless(&event.key);
            least = select_unpredictable(is_least, index, least);
        }
        let event = self.unsorted.swap_remove(least);
        self.unsorted_least =
            self.unsorted.iter().map(|event| event.key).fold(Key::NEVER, Key::min_branchless);
        if self.unsorted_least == key {
            // Two events have the same key, so a full sort has to order them by their tags.
            self.unsorted.push(event);
            return self.sort_unsorted();
        } else if self.sorted.last().is_none_or(|first| event < *first) {
            self.sorted.push(event);
        } else {
            self.heap.push(Reverse(event));
        }
        (1, 1)
    }

    /// Sorts all the unsorted events. Those below all the sorted events join the sorted events, and
    /// the rest go to the heap. Returns how many events were sorted, and roughly how many distinct
    /// times they have.
    fn sort_unsorted(&mut self) -> (usize, usize) {
        let (old, events) = (self.sorted.len(), self.unsorted.len());
        let instants = self.sorter.sort_into(&mut self.sorted, &mut self.unsorted);
        if let ([.., first], new) = self.sorted.split_at(old) {
            let deep = new.partition_point(|event| event > first);
            let (len, spare) = (self.heap.len(), self.heap.capacity() - self.heap.len());
            if deep > spare {
                growth::take(deep.max(len) * size_of::<Event<P>>(), || self.heap.reserve(deep));
            }
            self.heap.extend(self.sorted.drain(old..old + deep).map(Reverse));
        }
        self.unsorted_least = Key::NEVER;
        (events, instants)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        let heaped = self.heap.iter().map(|event| &event.0);
        self.sorted.iter().chain(self.unsorted.iter()).chain(heaped)
    }

    pub fn into_events(self) -> impl Iterator<Item = Event<P>> {
        let heaped = self.heap.into_iter().map(|event| event.0);
        self.sorted.into_iter().rev().chain(self.unsorted).chain(heaped)
    }
}
