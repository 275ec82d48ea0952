//! The pending-event set: a hierarchical timing wheel that picks its own tick.
//!
//! Time is cut into ticks that hold about [`tuning::EVENTS_PER_TICK`] events. An event in a later
//! tick is appended, unsorted, to a bucket of the [`Wheel`]. When its tick comes the bucket is sorted
//! once, as the [`Front`]. An event for the open tick or an earlier one goes to a binary heap.
//!
//! A badly chosen tick therefore costs O(log n) an event at worst (a large sort, a large heap), and
//! far-future timers cost at most one move per level of the wheel.

mod front;
mod tuning;
mod wheel;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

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

    #[inline(always)]
    pub fn push(&mut self, event: Event<P>) {
        self.len += 1;
        let tick = self.wheel.scale.tick(event.key);
        if tick > self.wheel.cursor {
            self.wheel.push(tick, event);
        } else {
            self.push_late(event);
        }
    }

    #[inline(never)]
    fn push_late(&mut self, event: Event<P>) {
        self.late.push(Reverse(event));
        self.tuner.saw_late();
        if self.tuner.is_due(self.len) {
            self.retune();
        }
    }

    /// The least event.
    pub fn peek(&mut self) -> Option<&Event<P>> {
        if self.front.is_empty() && self.late.is_empty() {
            self.open_next_tick();
        }
        let late = self.late.peek().map(|late| &late.0);
        self.front.peek().into_iter().chain(late).min()
    }

    /// Takes the least event, if it is below `limit`.
    #[inline(always)]
    pub fn pop_below(&mut self, limit: &Key) -> Option<Event<P>> {
        if let Some(Reverse(late)) = self.late.peek() {
            if self.front.peek().is_none_or(|sorted| late < sorted) {
                return if late.key < *limit { self.pop_late() } else { None };
            }
        } else if self.front.is_empty() {
            self.open_next_tick();
        }
        let event = self.front.pop_below(limit)?;
        self.len -= 1;
        Some(event)
    }

    #[inline(never)]
    fn pop_late(&mut self) -> Option<Event<P>> {
        self.len -= 1;
        self.late.pop().map(|late| late.0)
    }

    /// An event that is a few pops away, so that its LP can be fetched in time.
    #[inline]
    pub fn upcoming(&self) -> Option<&Event<P>> {
        self.front.upcoming()
    }

    #[inline(never)]
    fn open_next_tick(&mut self) {
        if self.tuner.is_due(self.len) {
            self.retune();
        }
        if self.late.is_empty() && self.wheel.advance_into(self.front.clear()) {
            self.tuner.saw_tick(self.front.sort(self.wheel.scale, self.wheel.cursor));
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
        let events = self.wheel.iter().chain(self.front.iter()).chain(late);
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
            match scale.tick(event.key) {
                tick if tick > cursor => self.wheel.push(tick, event),
                _ => self.late.push(Reverse(event)),
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
