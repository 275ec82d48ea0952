//! Taking events from the pending set a tick at a time, and filing their children.
//!
//! A *tick* is all the pending events below some key, in no particular order. It is usually one bucket of
//! the wheel, together with the events that came too late for an earlier bucket. Such a tick is taken
//! without looking at any of its events. When a limit falls within a bucket, the bucket is split. When a
//! bucket is too large, or only a little of it may be taken, it is sorted, and ticks are cut from its start.

use std::ops::Range;

use super::Pending;
use super::sort::seem_tied;
use crate::event::{Event, Key};
use crate::platform::drain_each;
use crate::platform::memory::growth;

/// Splitting a bucket costs a pass over it, so it is done only if at least 1 in this many of its events is due.
const LEAST_SHARE_TO_SPLIT: usize = 4;

/// What a tick may hold.
#[derive(Clone, Copy)]
pub(crate) struct TickRequest {
    /// Every event must be below this key.
    pub limit: Key,
    /// The size to aim for.
    pub wanted: usize,
    /// The greatest size, and the greatest if all events have one time and depth.
    pub most: usize,
    pub most_tied: usize,
    /// Whether to take part of a bucket that the limit falls within, rather than nothing.
    pub splits: bool,
    /// A bucket with more events than this is not looked at, and gives no tick.
    pub largest_bucket: usize,
}

/// What is known of a tick that has been taken.
pub(crate) struct Tick {
    /// None of its events is below this key.
    pub least: Key,
    /// All its events are below this key, and none of the remaining events is.
    pub end: Key,
    pub source: Source,
}

/// How a tick has come from the buckets.
pub(crate) enum Source {
    Whole,
    Split,
    Sorted,
}

impl<P> Pending<P> {
    /// From now on events are taken in ticks, and a bucket should hold about so many `events`.
    #[inline]
    pub fn take_by_ticks(&mut self, events: f64) {
        if self.bucket_events.is_none() {
            self.allow_ring(false);
        }
        // What is asked for wavers from round to round, and each change of scale moves every event.
        let usual = self.bucket_events.filter(|usual| (0.4..2.5).contains(&(usual / events)));
        self.bucket_events = Some(usual.map_or(events, |usual| usual + (events - usual) / 4.0));
    }

    /// From now on events are popped one by one, as they are at first.
    pub fn take_in_order(&mut self) {
        if self.bucket_events.take().is_some() {
            self.allow_ring(true);
        }
    }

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

    /// The key of the least event.
    pub fn least_key(&mut self) -> Key {
        if self.bucket_events.is_none() {
            return self.peek().map_or(Key::NEVER, |event| event.key);
        }
        self.stage();
        self.front.least_key()
    }

    /// A key that no event is below. It is that of the least event, or else the start of that event's
    /// bucket, which saves a pass over the bucket.
    #[inline]
    pub fn lower_bound(&mut self) -> Key {
        if self.front.is_empty() && self.bucket_events.is_some() && self.wheel.has_next_bucket() {
            Key::at(f64::from_bits(self.wheel_from))
        } else {
            self.least_key()
        }
    }

    /// Moves a tick into the empty vector `events`. It may be empty.
    #[inline]
    pub fn take_tick(&mut self, request: &TickRequest, events: &mut Vec<Event<P>>) -> Tick {
        if self.tuner.is_due(self.popped) {
            self.review();
        }
        let mut least = match self.front.is_empty() {
            true => Key::at(f64::from_bits(self.wheel_from)),
            false => self.front.least_key(),
        };
        let whole = self.take_whole_buckets(request, events).map(|end| (end, Source::Whole));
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

    /// Lets the pending set use the memory of the emptied vector of a very large tick, so that there is
    /// only one of that size.
    pub fn recycle_tick(&mut self, emptied: &mut Vec<Event<P>>) {
        self.front.keep_larger(emptied);
    }

    /// The usual way to take a tick. Returns `None` if it has found no event that it could take.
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

    /// Takes a tick from the front, whose `least` event is the least of all. Returns the tick's end.
    #[inline(never)]
    fn take_from_front(
        &mut self,
        request: &TickRequest,
        least: Key,
        events: &mut Vec<Event<P>>,
    ) -> (Key, Source) {
        let limit = request.limit;
        if least >= limit
            || self.front.unsorted().is_some_and(|it| it.len() > request.largest_bucket)
        {
            return (least, Source::Whole);
        }
        if let Some(unsorted) = self.front.unsorted().filter(|_| least.time_bits < limit.time_bits)
        {
            // An event at the limit's own time can wait for a later tick, which spares comparing whole keys.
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
                return (least, Source::Whole);
            } else if fits && due * LEAST_SHARE_TO_SPLIT >= all {
                if due == all {
                    self.front.take_unsorted(events);
                } else {
                    self.front.split_unsorted(end.time_bits, events);
                }
                self.popped += due as u64;
                return (end, if due == all { Source::Whole } else { Source::Split });
            }
        }
        (self.take_sorted(request, events), Source::Sorted)
    }

    fn take_sorted(&mut self, request: &TickRequest, events: &mut Vec<Event<P>>) -> Key {
        let (wanted, mut limit) = (request.wanted.min(request.most), request.limit);
        while let Some(event) = self.pop_below(&limit, drop) {
            // A cancelled event and its re-sent twin have one key, and must be in one tick.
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

    /// If the front is empty, moves the wheel's first bucket there, unsorted.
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

    /// Empties `events` into the wheel. It holds back each [foreign](Self::foreign) event, whose LP is not
    /// among the `own` ids, if those are given. It also holds back each [late](Self::late) event, which is too early for the
    /// wheel or may be at or before the time `latest_executed`. The caller must take those events out before it
    /// does anything else with the set.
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

    /// Takes in the late events that [`file`](Self::file) has held back.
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

    #[inline(always)]
    pub fn late(&mut self) -> &mut Vec<Event<P>> {
        self.wheel.late()
    }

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
