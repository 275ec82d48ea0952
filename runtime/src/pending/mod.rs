//! The pending-event set: a calendar that picks its own scale.
//!
//! Time is cut into slots so short that most hold one event or none, and slots make up ticks. Far
//! events wait unsorted in the [`Wheel`], by tick. What happens to near ones depends on their number:
//!
//! - A population that fits in cache lives in the slots of the [`SlotRing`], and is never sorted. Only a
//!   slot that ties or zero delays have crowded is, as the [`Front`].
//! - A larger one passes through the wheel in sequence, and each tick is sorted as the front.
//!
//! That is how the sequential engine pops events one by one. The parallel engines [take a whole tick](tick)
//! instead, which needs neither the ring nor, as a rule, a sort.
//!
//! A badly chosen scale therefore costs O(log n) an event at worst, and far-future timers cost at
//! most one move per level of the wheel.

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
pub(crate) use tick::{Source, Tick, TickRequest};
use tuning::{EarliestTimes, Geometry, ScaleTuner};
use wheel::Wheel;

/// A table of LPs up to this size is taken to stay in a core's cache.
const CACHED_LP_BYTES: usize = 1 << 20;

/// Takes an event, and gives it back if it is to stay pending. It is a trait object, so that the code which
/// rebuilds the calendar is compiled once for each model.
type Sieve<'a, P> = &'a mut dyn FnMut(Event<P>) -> Option<Event<P>>;

pub(crate) struct Pending<P> {
    geometry: Geometry,
    /// Every event before `ring_from`.
    front: Front<P>,
    ring: SlotRing<P>,
    /// Every event from `wheel_from` on, which is in slot `ring_end`.
    wheel: Wheel<P>,
    ring_end: u64,
    /// These are the bits of times, so that a push need not work out a slot.
    ring_from: u64,
    wheel_from: u64,
    pushed: u64,
    popped: u64,
    tuner: ScaleTuner,
    /// The events that a bucket of the wheel should hold, if they are taken a tick at a time.
    bucket_events: Option<f64>,
}

impl<P> Pending<P> {
    /// The events will go to a table of `lp_bytes`.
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

    /// A new event's time comes at the end of a long chain of arithmetic, and the next event waits for
    /// whatever is added to that chain. So the wheel and the ring only take the event now, and find
    /// its place later. No call takes it either, so that the compiler builds it where it goes.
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

    /// The least event, for which the front is sorted.
    #[inline(never)]
    fn peek(&mut self) -> Option<&Event<P>> {
        self.bring_least_forward();
        if self.front.is_empty() {
            self.ring.first()
        } else {
            self.front.least(&mut self.tuner.late)
        }
    }

    /// Takes the least event, if it is below `limit`. `prefetch` is told the LPs of events that will
    /// come soon, so that they can be fetched in time.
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

    /// Has the front hold the least event ready, if that is below `limit`.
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

    /// Sees to it that the least event is in the front or, if that is empty, first in the ring.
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

    #[inline(never)]
    fn open_slot(&mut self, slot: u64) {
        self.ring.link_newest(&self.geometry);
        let (events, instants) = self.front.open(None, |chunk| self.ring.take_first(chunk));
        self.tuner.collided += if instants > 1 { events } else { 0 };
        self.ring_from = self.geometry.first_time_in(slot + 1);
    }

    /// Gives the ring its whole length, before `slot`.
    fn end_ring_at(&mut self, slot: u64) {
        if slot != self.ring_end {
            (self.ring_end, self.wheel_from) = (slot, self.geometry.first_time_in(slot));
        }
        self.ring_from = match self.geometry.ring_slots() {
            0 => self.wheel_from,
            slots => self.geometry.first_time_in(slot - slots),
        };
    }

    /// Moves the ring's cursor from the end of a tick to the next event, if there is one.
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

    /// Moves an empty ring to the wheel's first tick, and returns that.
    fn skip_to_wheel(&mut self) -> Option<u64> {
        if self.len() == 0 {
            return None;
        }
        self.ring.release_cursor();
        self.open_next(u64::MAX);
        Some(self.wheel.cursor())
    }

    #[inline(never)]
    fn open_next(&mut self, last_bucket: u64) {
        let (geometry, Self { ring, wheel, .. }) = (self.geometry, self);
        wheel.advance(last_bucket, geometry, |chunk| {
            drain_each(chunk, |event| ring.push(event, &geometry));
        });
        ring.link_newest(&geometry);
    }

    /// Makes the wheel's first tick the front.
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

    /// Passes every event through `keep`, in no particular order, and holds on to those it returns.
    pub fn sift(&mut self, keep: Sieve<P>) {
        if self.len() > 0 {
            let first = self.least_key().time();
            self.rebuild(first, self.geometry, Some(keep));
        }
        if self.len() == 0 {
            self.rebuild(0.0, self.geometry.emptied(), None);
        }
    }

    /// Takes in the events of `chunk`, and reuses its memory.
    pub fn absorb(&mut self, mut chunk: Chunk<P>) {
        drain_each(&mut chunk, |event| self.push(event));
        self.wheel.recycle(chunk);
    }

    /// Fits the scale to the events held now.
    #[cold]
    fn refit(&mut self) {
        if let Some((first, geometry)) = self.geometry.for_sample(self.earliest_times(), self.len())
        {
            self.rebuild(first, geometry, None);
        }
    }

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

    /// A sample of the earliest times, in order.
    fn earliest_times(&self) -> Vec<f64> {
        let mut sample = EarliestTimes::new();
        self.for_each(&mut |event| sample.add(event.key.time_bits));
        sample.finish()
    }

    /// Shows `visit` every event, in no particular order.
    #[inline(never)]
    pub fn for_each<'a>(&'a self, mut visit: &mut dyn FnMut(&'a Event<P>)) {
        self.front.iter().for_each(&mut visit);
        self.ring.iter().for_each(&mut visit);
        self.wheel.iter().for_each(visit);
    }

    /// The ring then ends just before `first`, so that every event starts in the wheel.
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
