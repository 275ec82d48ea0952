//! The pending set, which holds a worker's events that have not been executed yet. It is a calendar
//! queue that fits its own time scale.
//!
//! Virtual time is cut into equal spans called *buckets*, and each bucket is cut into equal
//! *slots*. The [`Geometry`] says how long both are. An event waits in one of three places. From
//! the earliest events to the latest, these are:
//!
//! - The [`Front`], which holds the very next events, and sorts them when it has to.
//! - The [`SlotRing`], which has a list of events for each slot of the next few buckets. Its slots
//!   are so short that most hold one event or none. The ring is not always in use.
//! - The [`Wheel`], which holds all later events unsorted, by bucket.
//!
//! The sequential loop pops events one by one, in order. If the events are few enough to stay in
//! cache, they pass through the ring and need no sorting. Only a slot that ties or zero delays have
//! crowded is then moved to the front and sorted. If the events are many, there is no ring, and
//! each bucket in turn goes from the wheel to the front and is sorted there.
//!
//! The parallel engines take a whole tick at a time instead. That needs no ring and, as a rule, no
//! sort.
//!
//! A badly fitted scale costs O(log n) for each event at worst. An event in the far future is moved
//! at most once for each level of the wheel.
//!
//! # Files
//! Start with [`Pending::push`] and [`Pending::pop_below`] in this file, and then read [`tick`].
//!
//! - [`tick`] takes events out a tick at a time, and puts new events in many at a time.
//! - [`front`], [`ring`] and [`wheel`] are the three places where events wait.
//! - [`far`] is the part of the wheel for distant events, and [`chunks`] is the wheel's memory.
//! - [`tuning`] chooses the geometry, and decides when to change it.
//! - [`sort`] sorts events by radix, and [`order`] has the unsafe code that the sort is built on.

mod chunks;
mod far;
mod front;
mod order;
mod ring;
mod sort;
mod tick;
mod tuning;
mod wheel;

use crate::base::LpId;
use crate::event::{Event, Key};
use crate::platform::drain_each;
use crate::platform::memory::growth;
pub(crate) use chunks::{Chunk, new_chunk};
use front::Front;
use ring::{SlotOrder, SlotRing};
pub(crate) use sort::Sorter;
pub(crate) use tick::{Tick, TickRequest, TickSource};
use tuning::{EarliestTimes, Geometry, ScaleTuner};
use wheel::Wheel;

/// A table of LPs of up to this many bytes is assumed to stay in a core's cache.
const CACHED_LP_BYTES: usize = 1 << 20;

/// A function that takes an event, and returns it if it is to stay pending. It is a trait object,
/// so that [`Pending::rebuild`] is compiled only once for each model.
type Sieve<'a, P> = &'a mut dyn FnMut(Event<P>) -> Option<Event<P>>;

/// A worker's pending events, whose payloads have the type `P`.
pub(crate) struct Pending<P> {
    geometry: Geometry,
    /// Every event before the time `ring_from`.
    front: Front<P>,
    /// Every event from the time `ring_from` up to the time `wheel_from`.
    ring: SlotRing<P>,
    /// Every event at or after the time `wheel_from`.
    wheel: Wheel<P>,
    /// The first slot that belongs to the wheel. It begins a bucket.
    ring_end: u64,
    /// The bits of the time at which the ring begins. It equals `wheel_from` if there is no ring.
    /// Both bounds are kept as times, so that a push need not work out a slot.
    ring_from: u64,
    /// The bits of the least time in the slot `ring_end`.
    wheel_from: u64,
    /// The number of events put in since the last rebuild, including those that it put back.
    pushed: u64,
    /// The number of events taken out since the last rebuild.
    popped: u64,
    tuner: ScaleTuner,
    /// How many events a bucket should hold while events are taken a tick at a time. It is `None`
    /// while events are popped one by one.
    bucket_events: Option<f64>,
}

impl<P> Pending<P> {
    /// Creates an empty set. `lp_bytes` is the size of the table of LPs that the events are for.
    pub fn new(lp_bytes: usize) -> Self {
        let geometry = Geometry::unfitted(size_of::<Event<P>>(), lp_bytes <= CACHED_LP_BYTES);
        let mut pending = Self {
            geometry,
            front: Front::new(),
            ring: SlotRing::new(),
            wheel: Wheel::new(0),
            ring_end: 0,
            ring_from: 0,
            wheel_from: 0,
            pushed: 0,
            popped: 0,
            tuner: ScaleTuner::new(),
            bucket_events: None,
        };
        pending.rebuild(0.0, geometry, None);
        pending
    }

    #[inline]
    pub fn len(&self) -> usize {
        (self.pushed - self.popped) as usize
    }

    /// Adds an event, which may be earlier than events that have already been taken.
    ///
    /// A new event's time is the result of a long chain of arithmetic, and any work that depends on
    /// that time delays the next event. So the wheel and the ring only store the event now, and
    /// work out its bucket or slot later. The event is never passed to a function that is not
    /// inlined, so the compiler can build it in its final place.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>) {
        self.pushed += 1;
        if event.key.time_bits >= self.wheel_from {
            self.wheel.push(event, &self.geometry);
        } else if event.key.time_bits >= self.ring_from {
            self.ring.push(event, &self.geometry);
        } else {
            self.front.push(event);
        }
    }

    /// Returns the least event. This may sort the front.
    #[inline(never)]
    fn peek(&mut self) -> Option<&Event<P>> {
        self.bring_least_forward();
        if self.front.is_empty() {
            self.ring.first()
        } else {
            self.front.least(&mut self.tuner.late)
        }
    }

    /// Takes the least event, if it is below `limit`. `prefetch` is called with the LPs of events
    /// that will come soon, so that the caller can fetch those LPs into cache in time.
    #[inline(always)]
    pub fn pop_below(&mut self, limit: &Key, prefetch: impl Fn(LpId)) -> Option<Event<P>> {
        let is_ready = if self.front.is_empty() {
            let lone = self.ring.pop_lone_before(limit.time_bits);
            if lone.is_some() {
                self.popped += 1;
                return lone;
            }
            false
        } else {
            self.front.is_ready_below(limit, &prefetch)
        };
        if !(is_ready || self.make_ready_below(limit, prefetch)) {
            return None;
        }
        self.popped += 1;
        Some(self.front.take_ready())
    }

    /// The slow path of [`pop_below`](Self::pop_below). Returns whether the least event is below
    /// `limit`. If so, the event is left where [`Front::take_ready`] will find it.
    #[inline(never)]
    fn make_ready_below(&mut self, limit: &Key, prefetch: impl Fn(LpId)) -> bool {
        self.bring_least_forward();
        if self.front.is_empty() {
            let event = self.ring.pop_if(|key, _| key.is_below(limit));
            return event.map(|event| self.front.hold_ready(event)).is_some();
        }
        self.front.prefetch_first(prefetch);
        let is_due =
            self.front.least(&mut self.tuner.late).is_some_and(|event| event.key.is_below(limit));
        if is_due && self.front.ready_least() {
            self.end_ring_at(self.ring_end);
        }
        is_due
    }

    /// Makes sure that the least event is in the front or, if the front is empty, first in the
    /// ring. It first reviews the geometry, if a review is due.
    #[inline(always)]
    fn bring_least_forward(&mut self) {
        if self.tuner.is_due(self.popped) {
            self.review();
        }
        if !self.front.is_empty() {
            return;
        }
        if !self.geometry.has_ring() {
            return self.open_bucket();
        }
        if self.ring.seek(&self.geometry) || self.advance_ring().is_some() {
            match self.ring.order_first() {
                SlotOrder::Ordered { is_tie } => self.tuner.collided += u64::from(!is_tie),
                SlotOrder::Crowded(slot) => self.open_slot(slot),
            }
        }
    }

    /// Moves the events of the ring's first slot, which is crowded, to the front and sorts them.
    /// New events up to the end of that `slot` then go to the front as well.
    #[inline(never)]
    fn open_slot(&mut self, slot: u64) {
        self.ring.link_newest(&self.geometry);
        let (events, instants) = self.front.open(None, |chunk| self.ring.take_first(chunk));
        self.tuner.collided += if instants > 1 { events } else { 0 };
        self.ring_from = self.geometry.first_time_in(slot + 1);
    }

    /// Sets the bounds between the three places: the wheel begins at `slot`, and the ring covers
    /// its full length of slots before `slot`.
    fn end_ring_at(&mut self, slot: u64) {
        if slot != self.ring_end {
            (self.ring_end, self.wheel_from) = (slot, self.geometry.first_time_in(slot));
        }
        self.ring_from = match self.geometry.ring_slots() {
            0 => self.wheel_from,
            slots => self.geometry.first_time_in(slot - slots),
        };
    }

    /// Moves the ring's cursor from the end of a bucket to the next event, and refills the ring
    /// from the wheel on the way. Returns `None` if the set is empty.
    #[inline(never)]
    fn advance_ring(&mut self) -> Option<()> {
        loop {
            let bucket = if self.len() > self.wheel.len() {
                self.ring.step() >> self.geometry.bucket_bits
            } else {
                self.skip_to_wheel()?
            };
            let last_bucket = self.wheel.cursor().max(Geometry::ring_reach(bucket));
            while self.wheel.cursor() < last_bucket {
                self.open_next(last_bucket);
            }
            let ring_end = (last_bucket + 1) << self.geometry.bucket_bits;
            self.tuner.saw_slots(ring_end - self.ring_end, self.geometry);
            self.end_ring_at(ring_end);
            if self.ring.seek(&self.geometry) {
                return Some(());
            }
        }
    }

    /// Moves an empty ring straight to the wheel's first bucket with events, and returns the number
    /// of that bucket. Returns `None` if the wheel is empty too.
    fn skip_to_wheel(&mut self) -> Option<u64> {
        if self.len() == 0 {
            return None;
        }
        self.ring.release_cursor();
        self.open_next(u64::MAX);
        Some(self.wheel.cursor())
    }

    /// Moves the wheel's first bucket with events into the ring, unless it is after `last_bucket`.
    #[inline(never)]
    fn open_next(&mut self, last_bucket: u64) {
        let (geometry, Self { ring, wheel, .. }) = (self.geometry, self);
        wheel.advance(last_bucket, geometry, |chunk| {
            drain_each(chunk, |event| ring.push(event, &geometry));
        });
        ring.link_newest(&geometry);
    }

    /// Moves the wheel's first bucket with events into the empty front, and sorts it. If the
    /// geometry has not been fitted yet, it is fitted first.
    #[inline(never)]
    fn open_bucket(&mut self) {
        if self.len() == 0 {
            return;
        } else if !self.geometry.is_fitted() {
            self.refit();
            self.peek();
            return;
        }
        let (geometry, wheel) = (self.geometry, &mut self.wheel);
        let (_, instants) = self.front.open(Some(geometry), |all| {
            wheel.advance(u64::MAX, geometry, |chunk| {
                growth::reserve(all, chunk.len());
                all.append(chunk);
            })
        });
        self.tuner.saw_bucket(instants);
        self.end_ring_at((self.wheel.cursor() + 1) << geometry.bucket_bits);
    }

    /// Passes every event to `keep`, in no particular order, and keeps the events that it returns.
    pub fn sift(&mut self, keep: Sieve<P>) {
        if self.len() > 0 {
            let first = self.least_key().time();
            self.rebuild(first, self.geometry, Some(keep));
        }
        if self.len() == 0 {
            self.rebuild(0.0, self.geometry.emptied(), None);
        }
    }

    /// Adds the events of `chunk`, and keeps the chunk's memory for reuse.
    pub fn absorb(&mut self, mut chunk: Chunk<P>) {
        drain_each(&mut chunk, |event| self.push(event));
        self.wheel.recycle(chunk);
    }

    /// Fits the geometry to the events that the set holds now.
    #[cold]
    fn refit(&mut self) {
        if let Some((first, geometry)) = self.geometry.for_sample(self.earliest_times(), self.len())
        {
            self.rebuild(first, geometry, None);
        }
    }

    /// Asks the tuner whether the geometry still fits, and rebuilds the set if it does not.
    #[cold]
    fn review(&mut self) {
        let (geometry, len) = (self.geometry, self.len());
        let mut tuner = self.tuner;
        let better =
            tuner.review(self.popped, len, geometry, self.bucket_events, &|| self.earliest_times());
        self.tuner = tuner;
        if let Some((first, geometry)) = better {
            self.rebuild(first, geometry, None);
        }
    }

    /// Returns the times of the earliest events, in order, as a sample to fit a geometry to.
    fn earliest_times(&self) -> Vec<f64> {
        let mut sample = EarliestTimes::new();
        self.for_each(&mut |event| sample.add(event.key.time_bits));
        sample.finish()
    }

    /// Calls `visit` with every event, in no particular order.
    #[inline(never)]
    pub fn for_each<'a>(&'a self, mut visit: &mut dyn FnMut(&'a Event<P>)) {
        self.front.iter().for_each(&mut visit);
        self.ring.iter().for_each(&mut visit);
        self.wheel.iter().for_each(visit);
    }

    /// Switches to `geometry`, and pushes every event again, except those that `keep` does not
    /// return. `first` is the earliest event's time. The new wheel begins with the bucket of that
    /// time, so every event starts out in the wheel.
    #[inline(never)]
    fn rebuild(&mut self, first: f64, geometry: Geometry, mut keep: Option<Sieve<P>>) {
        let bucket = geometry.bucket(first);
        let ring_end = bucket << geometry.bucket_bits;
        let front = std::mem::replace(&mut self.front, Front::new());
        let ring = self.ring.restart(geometry.ring_slots(), geometry.bucket_bits, ring_end - 1);
        let wheel = std::mem::replace(&mut self.wheel, Wheel::new(bucket - 1));
        (self.geometry, self.tuner) = (geometry, self.tuner.restarted(self.len()));
        (self.pushed, self.popped, self.ring_end) = (0, 0, 0);
        self.end_ring_at(ring_end);

        let mut take = |event| {
            let kept = match &mut keep {
                Some(keep) => keep(event),
                None => Some(event),
            };
            kept.into_iter().for_each(|event| self.push(event));
        };
        let near: &mut dyn FnMut(Event<P>) = &mut take;
        front.into_events().chain(ring).for_each(near);
        for chunk in wheel.into_chunks() {
            chunk.into_iter().for_each(&mut take);
        }
    }
}

#[cfg(all(test, not(loom)))]
#[allow(clippy::mutable_key_type, reason = "a payload never changes, and is not in the order")]
mod tests;
