//! The pending-event set: a hierarchical timing wheel that picks its own tick.
//!
//! Time is cut into ticks that each hold a small share of the events. An event in a later
//! tick is appended, unsorted, to a bucket of the [`Wheel`]. When its tick comes the bucket is sorted
//! once, as the [`Front`]. A late event, for the open tick or an earlier one, is inserted there, or
//! goes to a binary heap if the front is too long for that.
//!
//! A badly chosen tick therefore costs O(log n) an event at worst (a large sort, a large heap), and
//! far-future timers cost at most one move per level of the wheel.

mod front;
mod sort;
mod tuning;
mod wheel;

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};

use crate::event::{Event, Key};
use front::Front;
use tuning::Tuner;
use wheel::{Scale, Wheel};

pub(crate) struct Pending<P> {
    wheel: Wheel<P>,
    front: Front<P>,
    late: BinaryHeap<Reverse<Event<P>>>,
    len: usize,
    tuner: Tuner,
}

impl<P> Pending<P> {
    pub fn new() -> Self {
        Self {
            wheel: Wheel::new(),
            front: Front::new(),
            late: BinaryHeap::new(),
            len: 0,
            tuner: Tuner::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// There is one place where the event is written, and no call takes it, so that the compiler
    /// builds it in place. A copy through the stack costs a failed store forwarding.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>) {
        self.len += 1;
        let tick = self.wheel.scale.tick(event.key.time());
        let is_late = tick <= self.wheel.cursor;
        let chunk = if is_late { &mut self.front.events } else { self.wheel.chunk_for(tick) };
        chunk.push(Some(event));
        if is_late {
            self.place_late();
        }
    }

    #[inline(never)]
    fn place_late(&mut self) {
        if let Some(event) = self.front.place_last(self.wheel.scale, self.wheel.cursor) {
            self.late.push(Reverse(event));
        }
        self.tuner.saw_late();
        if self.tuner.is_due(self.len) {
            self.retune();
        }
    }

    /// The least event.
    #[inline]
    pub fn peek(&mut self) -> Option<&Event<P>> {
        self.bring_least_forward();
        self.front.peek()
    }

    /// Takes the least event, if it is below `limit`.
    #[inline(always)]
    pub fn pop_below(&mut self, limit: &Key) -> Option<Event<P>> {
        self.bring_least_forward();
        let event = self.front.pop_below(limit)?;
        self.len -= 1;
        Some(event)
    }

    #[inline(always)]
    fn bring_least_forward(&mut self) {
        if self.front.is_empty() || !self.late.is_empty() {
            self.refill_front();
        }
    }

    /// An event that is a few pops away, so that its LP can be fetched in time.
    #[inline]
    pub fn upcoming(&self) -> Option<&Event<P>> {
        self.front.upcoming()
    }

    #[inline(never)]
    fn refill_front(&mut self) {
        if self.tuner.is_due(self.len) {
            self.retune();
        }
        if let Some(late) = self.late.peek_mut() {
            if self.front.peek().is_none_or(|sorted| late.0 < *sorted) {
                self.front.lead_with(self.wheel.scale, self.wheel.cursor, PeekMut::pop(late).0);
            }
        } else if self.front.is_empty() {
            self.front.events.clear();
            if self.wheel.advance_into(&mut self.front.events) {
                self.tuner.saw_tick(self.front.sort(self.wheel.scale, self.wheel.cursor));
            }
        }
    }

    /// Passes every event through `keep`, in no particular order, and holds on to those it returns.
    pub fn sift(&mut self, keep: impl FnMut(Event<P>) -> Option<Event<P>>) {
        self.rebuild(self.wheel.scale, self.wheel.cursor, keep);
    }

    /// Fits the tick to the events held now.
    #[cold]
    pub fn retune(&mut self) {
        let late = self.late.iter().map(|late| &late.0);
        let events = self.wheel.iter().chain(self.front.events.iter().flatten()).chain(late);
        let times = events.map(|event| event.key.time_bits);
        if let Some((scale, cursor)) = self.tuner.fit(times, self.wheel.scale, self.wheel.cursor) {
            self.rebuild(scale, cursor, Some);
        }
    }

    fn rebuild(
        &mut self,
        scale: Scale,
        cursor: u64,
        mut keep: impl FnMut(Event<P>) -> Option<Event<P>>,
    ) {
        let mut chunks = self.wheel.reset(scale, cursor);
        chunks.push(self.front.take_all());
        chunks.push(std::mem::take(&mut self.late).into_iter().map(|late| Some(late.0)).collect());
        self.len = 0;
        for event in chunks.into_iter().flatten().flatten().filter_map(&mut keep) {
            self.len += 1;
            match scale.tick(event.key.time()) {
                tick if tick > cursor => self.wheel.chunk_for(tick).push(Some(event)),
                _ => self.late.push(Reverse(event)),
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
