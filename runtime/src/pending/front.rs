//! The events of a whole tick or a crowded slot, in order, and any that come for it or before it.
//!
//! A new event is only added to the *wave*, which stays unsorted until its least event is due. So the
//! zero-delay children of one depth are sorted together, once their parents have all run.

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
    /// The least is last.
    sorted: Vec<Event<P>>,
    unsorted: Chunk<P>,
    unsorted_least: Key,
    /// The wave's length when it was last surveyed, and its greatest time and origin then.
    surveyed: (usize, u128),
    /// What large waves had that belongs among the sorted events, and not before them all.
    heap: BinaryHeap<Reverse<Event<P>>>,
    /// The least key in the wave and the heap.
    waiting_least: Key,
    is_empty: bool,
    /// Whether no pop has looked ahead since the front was opened.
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

    /// Sorts what `fill` gives to an empty front: at least one event, oldest first, and perhaps one
    /// `bucket` of a geometry. Returns how many events there are, and roughly how many times.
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
        // The only child of an instant, as many zero-delay ones are, is in order at once.
        let leads = self.sorted.last().is_some_and(|first| key.time_bits < first.key.time_bits);
        growth::push(if leads { &mut self.sorted } else { &mut self.unsorted }, event);
        if !leads && key.is_below_branchless(&self.unsorted_least) {
            self.unsorted_least = key;
            self.waiting_least = self.waiting_least.min(key);
            self.is_empty = false;
        }
    }

    /// The least key, found with no sorting.
    #[inline]
    pub fn least_key(&self) -> Key {
        self.sorted.last().map_or(self.waiting_least, |first| first.key.min(self.waiting_least))
    }

    /// The wave, if it holds all of the front.
    #[inline(always)]
    pub fn unsorted(&self) -> Option<&[Event<P>]> {
        (self.sorted.is_empty() && self.heap.is_empty()).then_some(&self.unsorted)
    }

    /// A key above the whole wave, if that is known without a look at it.
    #[inline]
    pub fn unsorted_bound(&self) -> Option<Key> {
        let (len, greatest) = self.surveyed;
        (len == self.unsorted.len()).then(|| Key::above(greatest))
    }

    /// Whether all that the front holds has been [staged](Self::stage).
    #[inline]
    pub fn can_stage(&self) -> bool {
        self.unsorted().is_some_and(|unsorted| unsorted.len() == self.surveyed.0)
    }

    /// Adds the events of `chunk`, which has at least one, to the wave. The front must be [able](Self::can_stage) to.
    #[inline]
    pub fn stage(&mut self, chunk: &mut Chunk<P>) {
        let (mut least, mut greatest) =
            (self.unsorted_least, if self.is_empty { 0 } else { self.surveyed.1 });
        for Event { key, .. } in &*chunk {
            greatest = greatest.max(key.instant_and_sender());
            if key.instant_and_sender() <= least.instant_and_sender() {
                std::hint::cold_path();
                least = least.min(*key);
            }
        }
        growth::reserve(&mut self.unsorted, chunk.len());
        self.unsorted.append(chunk);
        self.surveyed = (self.unsorted.len(), greatest);
        (self.unsorted_least, self.waiting_least, self.is_empty) = (least, least, false);
    }

    /// Moves the events before the time with these bits from a front that is all [unsorted](Self::unsorted)
    /// to `events`. Some must stay.
    pub fn split_unsorted(&mut self, time_bits: u64, events: &mut Vec<Event<P>>) {
        let mut least = Key::NEVER;
        drain_each(&mut self.unsorted, |event| {
            let is_due = event.key.time_bits < time_bits;
            if !is_due & (event.key.time_bits <= least.time_bits) {
                least = least.min(event.key);
            }
            // The sorted events are none, so their vector is free for those that stay.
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

    /// Trades an empty wave's memory for that of the empty `spare`, if the spare has more.
    #[inline]
    pub fn keep_larger(&mut self, spare: &mut Vec<Event<P>>) {
        if self.unsorted.is_empty() && self.unsorted.capacity() < spare.capacity() {
            std::mem::swap(&mut self.unsorted, spare);
        }
    }

    /// Whether the least event is sorted, below `limit` and not the last, as it usually is. Then it
    /// is ready, and the next call must [take](Self::take_ready) it.
    #[inline(always)]
    pub fn is_ready_below(&self, limit: &Key, prefetch: impl Fn(LpId)) -> bool {
        let key = match &self.sorted[..] {
            [.., Event { to, .. }, _, _, _, _, _, _, Event { key, .. }] => {
                // So many pops are enough work to cover a cache miss.
                prefetch(*to);
                key
            }
            [.., _, Event { key, .. }] => key,
            _ => return false,
        };
        key.is_below_ignoring_serial(limit) && key.is_below_ignoring_serial(&self.waiting_least)
    }

    /// Tells `prefetch` of the events that are too near for [`is_ready_below`](Self::is_ready_below) to.
    #[inline]
    pub fn prefetch_first(&mut self, prefetch: impl Fn(LpId)) {
        if std::mem::take(&mut self.is_fresh) {
            self.sorted.iter().rev().take(8).for_each(|event| prefetch(event.to));
        }
    }

    /// Readies the event that [`least`](Self::least) has just named, and says whether it is the last.
    #[inline]
    pub fn ready_least(&mut self) -> bool {
        self.is_empty = self.sorted.len() == 1 && self.unsorted.is_empty() && self.heap.is_empty();
        self.is_empty
    }

    /// Readies an event from elsewhere, so that the caller's loop has one place less that takes them.
    #[inline]
    pub fn hold_ready(&mut self, event: Event<P>) {
        self.sorted.push(event);
    }

    #[inline(always)]
    pub fn take_ready(&mut self) -> Event<P> {
        self.sorted.pop().expect("an event is ready")
    }

    /// The least event. `late` counts those that came after the sort, unless they tie with the rest.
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

    /// Takes only the least event, since the others may not be due for a while. Returns what
    /// [`sort_unsorted`](Self::sort_unsorted) does.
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
            // Twins go by their tags.
            self.unsorted.push(event);
            return self.sort_unsorted();
        } else if self.sorted.last().is_none_or(|first| event < *first) {
            self.sorted.push(event);
        } else {
            self.heap.push(Reverse(event));
        }
        (1, 1)
    }

    /// Returns how many events it took from the wave, and roughly how many times they have.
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
