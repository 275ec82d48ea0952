//! Takes events from the pending set a tick at a time, and puts new events in many at a time.
//!
//! A tick is all the pending events below some key, in no particular order. It is usually one
//! bucket of the wheel, together with any events that arrived after their own bucket had been
//! taken. Such a tick is taken without searching or sorting its events.
//!
//! In the other cases the bucket is first *staged*, which means that it is moved to the front
//! unsorted. An event is *due* if it is below the limit that the caller has set. If the limit falls
//! within the bucket, the due events are split off. If the bucket is too large, or if few of its
//! events are due, it is sorted and ticks are cut from its start.

use std::ops::Range;

use super::Pending;
use super::sort::seem_tied;
use crate::event::{Event, Key};
use crate::platform::drain_each;
use crate::platform::memory::growth;

/// A bucket is split only if at least 1 in this many of its events is due, because splitting has to
/// visit all of them.
const LEAST_SHARE_TO_SPLIT: usize = 4;

/// What a tick may hold.
#[derive(Clone, Copy)]
pub(crate) struct TickRequest {
    /// Every event of the tick must be below this key.
    pub limit: Key,
    /// The number of events to aim for.
    pub wanted: usize,
    /// The most events that the tick should have. It is not exact, because the size of a whole
    /// bucket is estimated, and events with equal keys are never separated.
    pub most: usize,
    /// The tick may have this many events instead, if they all have one time and depth.
    pub most_tied: usize,
    /// Whether to take part of an unsorted bucket when the limit falls within it. If this is false,
    /// the tick is empty in that case.
    pub splits: bool,
    /// If a staged bucket has more events than this, it is neither split nor sorted, and the tick
    /// is empty.
    pub largest_bucket: usize,
}

/// What is known about a tick that has been taken.
pub(crate) struct Tick {
    /// No event of the tick is below this key.
    pub least: Key,
    /// Every event of the tick is below this key, and no event that is still pending is.
    pub end: Key,
    pub source: TickSource,
}

/// How a tick was made from the buckets.
pub(crate) enum TickSource {
    /// Whole buckets were taken, unsorted.
    Whole,
    /// The due events were split off from a bucket, unsorted.
    Split,
    /// The tick was cut from the start of a sorted bucket.
    Sorted,
}

impl<P> Pending<P> {
    /// Prepares the set for [`take_tick`](Self::take_tick), and asks for buckets that hold about
    /// this many `events`.
    #[inline]
    pub fn take_by_ticks(&mut self, events: f64) {
        if self.bucket_events.is_none() {
            self.allow_ring(false);
        }
        // The requested size varies from round to round, and each change of geometry moves every
        // event. So the size is smoothed, unless the request is very different.
        let usual = self.bucket_events.filter(|usual| (0.4..2.5).contains(&(usual / events)));
        self.bucket_events = Some(usual.map_or(events, |usual| usual + (events - usual) / 4.0));
    }

    /// Prepares the set for popping events one by one, which is how a new set starts.
    pub fn take_in_order(&mut self) {
        if self.bucket_events.take().is_some() {
            self.allow_ring(true);
        }
    }

    /// Allows or forbids a ring, and rebuilds the set if it gains or loses its ring as a result.
    #[cold]
    fn allow_ring(&mut self, allows_ring: bool) {
        let geometry = self.geometry.allowing_ring(allows_ring);
        if geometry.has_ring() == self.geometry.has_ring() {
            self.geometry = geometry;
        } else {
            let fitted = geometry.for_sample(self.earliest_times(), self.len());
            let (first, geometry) = fitted.unwrap_or((0.0, geometry.emptied()));
            self.rebuild(first, geometry, None);
        }
    }

    /// The key of the least event, or [`Key::NEVER`] if the set is empty.
    pub fn least_key(&mut self) -> Key {
        if self.bucket_events.is_none() {
            return self.peek().map_or(Key::NEVER, |event| event.key);
        }
        self.stage();
        self.front.least_key()
    }

    /// Returns a key that no event is below. It is the least event's key, or else the start of that
    /// event's bucket, which can be found without searching the bucket.
    #[inline]
    pub fn lower_bound(&mut self) -> Key {
        if self.front.is_empty() && self.bucket_events.is_some() && self.wheel.has_next_bucket() {
            Key::at(f64::from_bits(self.wheel_from))
        } else {
            self.least_key()
        }
    }

    /// Moves a tick into `events`, which must be empty. It stays empty if the `request` allows no
    /// event to be taken.
    #[inline]
    pub fn take_tick(&mut self, request: &TickRequest, events: &mut Vec<Event<P>>) -> Tick {
        if self.tuner.is_due(self.popped) {
            self.review();
        }
        let mut least = match self.front.is_empty() {
            true => Key::at(f64::from_bits(self.wheel_from)),
            false => self.front.least_key(),
        };
        let whole = self.take_whole_buckets(request, events).map(|end| (end, TickSource::Whole));
        let (end, source) = whole.unwrap_or_else(|| {
            least = self.least_key();
            self.take_from_front(request, least, events)
        });
        if let (Some(first), Some(wanted)) = (events.first(), self.bucket_events) {
            let tie_time = seem_tied(events).then_some(first.key.time_bits);
            self.tuner.saw_taken(events.len(), tie_time, wanted);
        }
        Tick { least, end, source }
    }

    /// Offers the front the memory of the `emptied` vector of a very large tick. The worker and the
    /// pending set then need only one vector of that size between them.
    pub fn recycle_tick(&mut self, emptied: &mut Vec<Event<P>>) {
        self.front.keep_larger(emptied);
    }

    /// Takes a tick in the usual way: all of an unsorted front, and then whole buckets from the
    /// wheel until the tick has two thirds of the wanted size. Returns the tick's end, or `None` if
    /// no event could be taken in this way.
    #[inline(always)]
    fn take_whole_buckets(
        &mut self,
        request: &TickRequest,
        events: &mut Vec<Event<P>>,
    ) -> Option<Key> {
        let late = self.front.unsorted()?.len();
        if self.wheel_from > request.limit.time_bits || late > request.most {
            return None;
        } else if late > 0 {
            self.front.take_unsorted(events);
        }
        let (geometry, cursor) = (self.geometry, self.wheel.cursor());
        let limit_bucket = geometry.bucket(request.limit.time());
        while 3 * events.len() < 2 * request.wanted
            && let Some((bucket, len)) = self.wheel.upcoming(geometry)
            && bucket < limit_bucket
            && geometry.is_fitted()
            && events.len() + len <= request.most
        {
            self.wheel.open(bucket, geometry, |chunk| append(events, chunk));
            self.tuner.saw_bucket(0);
        }
        if self.wheel.cursor() != cursor {
            self.end_ring_at((self.wheel.cursor() + 1) << geometry.bucket_bits);
        }
        self.popped += events.len() as u64;
        (!events.is_empty()).then(|| Key::at(f64::from_bits(self.wheel_from)))
    }

    /// Takes a tick from the front, and returns the tick's end and source. `least` is the least key
    /// in the whole set, and the front must hold its event if there is one.
    #[inline(never)]
    fn take_from_front(
        &mut self,
        request: &TickRequest,
        least: Key,
        events: &mut Vec<Event<P>>,
    ) -> (Key, TickSource) {
        let limit = request.limit;
        if least >= limit
            || self.front.unsorted().is_some_and(|it| it.len() > request.largest_bucket)
        {
            return (least, TickSource::Whole);
        }
        if let Some(unsorted) = self.front.unsorted().filter(|_| least.time_bits < limit.time_bits)
        {
            // Events at the limit's own time are left for a later tick, so that only times have to
            // be compared, and not whole keys.
            let end = Key::at(f64::from_bits(limit.time_bits.min(self.wheel_from)));
            let is_due = |event: &Event<P>| event.key.time_bits < end.time_bits;
            let (all, bound) =
                (unsorted.len(), self.front.unsorted_bound().filter(|bound| *bound <= end));
            let due =
                bound.map_or_else(|| unsorted.iter().filter(|it| is_due(it)).count(), |_| all);
            let are_tied = || match bound {
                Some(bound) => bound.ties_with(&least),
                None => unsorted.iter().all(|it| it.key.ties_with(&least) || !is_due(it)),
            };
            let fits = due <= request.most || (due <= request.most_tied && are_tied());
            if due < all && !request.splits {
                return (least, TickSource::Whole);
            } else if fits && due * LEAST_SHARE_TO_SPLIT >= all {
                if due == all {
                    self.front.take_unsorted(events);
                } else {
                    self.front.split_unsorted(end.time_bits, events);
                }
                self.popped += due as u64;
                return (end, if due == all { TickSource::Whole } else { TickSource::Split });
            }
        }
        (self.take_sorted(request, events), TickSource::Sorted)
    }

    /// Pops events in order until the tick has the wanted size, the limit is reached or the front
    /// is empty. Returns the tick's end.
    fn take_sorted(&mut self, request: &TickRequest, events: &mut Vec<Event<P>>) -> Key {
        let (wanted, mut limit) = (request.wanted.min(request.most), request.limit);
        while let Some(event) = self.pop_below(&limit, drop) {
            // A cancelled event and the event that was sent again in its place have the same key,
            // and must be in the same tick. So a full tick still takes events with its last key.
            if events.len() + 1 >= wanted {
                limit = event.key.next();
            }
            growth::push(events, event);
            if self.front.is_empty() {
                break;
            }
        }
        events.last().map_or(Key::FIRST, |last| last.key.next())
    }

    /// If the front is empty, moves the wheel's first bucket with events to the front, unsorted.
    #[inline]
    fn stage(&mut self) {
        if self.front.is_empty() && self.len() > 0 {
            self.stage_bucket();
        }
    }

    #[inline(never)]
    fn stage_bucket(&mut self) {
        if !self.geometry.is_fitted() {
            self.refit();
        }
        let geometry = self.geometry;
        self.wheel.advance(u64::MAX, geometry, |chunk| self.front.stage(chunk));
        self.tuner.saw_bucket(0);
        self.end_ring_at((self.wheel.cursor() + 1) << geometry.bucket_bits);
    }

    /// Empties `events` into the wheel, except for two kinds of event, which it holds back:
    ///
    /// - An event is [foreign](Self::foreign) if `own` is given and the id of the event's LP is not
    ///   in that range.
    /// - An event is [late](Self::late) if its bucket has already left the wheel, or is not after
    ///   the bucket of the time `latest_executed`. Such an event may be a straggler.
    ///
    /// The caller may file several vectors in a row. It must then take out the foreign events and
    /// call [`push_late`](Self::push_late) before it does anything else with the set. The set must
    /// have been prepared with [`take_by_ticks`](Self::take_by_ticks).
    #[inline(never)]
    pub fn file(
        &mut self,
        events: &mut Vec<Event<P>>,
        own: Option<Range<u32>>,
        latest_executed: f64,
    ) {
        let last_late_bucket = self.wheel.cursor().max(self.geometry.bucket(latest_executed));
        let filed = match own {
            Some(own) => self.wheel.file::<false>(events, self.geometry, own, last_late_bucket),
            None => self.wheel.file::<true>(events, self.geometry, 0..0, last_late_bucket),
        };
        self.pushed += filed as u64;
    }

    /// Adds the late events that [`file`](Self::file) has held back to the set.
    #[inline]
    pub fn push_late(&mut self) {
        let late = self.wheel.late();
        if late.is_empty() {
            return;
        }
        if self.front.can_stage() && late.iter().all(|it| it.key.time_bits < self.ring_from) {
            self.pushed += late.len() as u64;
            self.front.stage(late);
        } else {
            let mut late = std::mem::take(late);
            drain_each(&mut late, |event| self.push(event));
            *self.wheel.late() = late;
        }
    }

    /// The events that [`file`](Self::file) has held back because they are too early for the wheel,
    /// or may be stragglers.
    #[inline(always)]
    pub fn late(&mut self) -> &mut Vec<Event<P>> {
        self.wheel.late()
    }

    /// The events that [`file`](Self::file) has held back because they are for other workers.
    #[inline(always)]
    pub fn foreign(&mut self) -> &mut Vec<Event<P>> {
        self.wheel.foreign()
    }
}

#[inline(always)]
fn append<P>(events: &mut Vec<Event<P>>, chunk: &mut Vec<Event<P>>) {
    growth::reserve(events, chunk.len());
    events.append(chunk);
}
