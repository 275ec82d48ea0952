//! Takes a tick from the pending set, and sees it through.
//!
//! A tick goes through five steps, each a short loop over all its events. Neighbouring events seldom depend
//! on each other, so the processor overlaps their work, which it could not do if each event took all five
//! steps before the next began.
//!
//! 1. The tick is [taken](crate::pending::Pending::take_tick) unsorted, and loses its cancelled events.
//! 2. It is [arranged](super::arrange) so that each LP's events are in order.
//! 3. Its handlers [run](super::handlers), and their sends go to a flat buffer.
//! 4. The sends for this worker are [filed](super::delivery), and each straggler rolls its LP back.
//! 5. The sends for other workers go into parcels.
//!
//! Because of step 4, no pending event is ever earlier than an event that its LP has executed.
//!
//! A safe tick may stay *open* while the worker looks at its mail and takes part in rounds, and run in
//! several passes. A speculative tick always runs in one pass, since mail could undercut the rest of it.

use super::handlers::DeferralRule;
use super::history::OpenTick;
use super::saving::Saver;
use super::shared::Shared;
use super::state::Worker;
use crate::control::{Pace, RoundResult};
use crate::event::Key;
use crate::model::Model;
use crate::pending::{Source, Tick, TickRequest};
use crate::platform::take_all;
use crate::settings::GvtInterval;

/// A tick of one time and depth may take this long. A stop waits for all the events of its time
/// anyway, so running them as one unsorted tick hardly delays it.
const LONGEST_TIE_NANOS: f64 = 1e8;
/// A speculative tick keeps the worker from its mail, so a tie may be no larger than this.
const MOST_SPECULATIVE_TIE: usize = 4096;
/// Shorter buckets than this cost more to open than to sort.
const FEWEST_IN_BUCKET: usize = 8;
/// A safe tick may grow beyond a batch to this share of the pending events. A large population then
/// fills fewer buckets at a time.
const SHARE_OF_PENDING: f64 = 1.0 / 128.0;
/// The vector of a tick with more events than this is shared with the pending set.
const LARGE_TICK: usize = 8192;

/// How much a worker may execute before it looks at its mail and at the rounds again.
#[derive(Clone, Copy)]
pub(crate) enum Quota {
    /// A tick or a batch.
    Usual,
    /// Not one event more than this, since the user has named a number.
    AtMost(u64),
}

impl Quota {
    /// What a named GVT interval leaves after `since_round` events.
    #[inline]
    pub fn within(interval: GvtInterval, since_round: u64) -> Self {
        match interval {
            GvtInterval::Auto => Self::Usual,
            GvtInterval::Events(events) if since_round < events => {
                Self::AtMost(events - since_round)
            }
            GvtInterval::Events(events) => Self::AtMost(events),
        }
    }

    #[inline]
    pub fn cap(self, events: usize) -> usize {
        match self {
            Self::Usual => events,
            Self::AtMost(most) => events.min(most.try_into().unwrap_or(usize::MAX)),
        }
    }
}

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Sets the size of ticks for the latest round's pace. Call it before the first tick, too.
    pub fn plan_ticks(&mut self) {
        self.plan_ticks_of(self.result.pace.batch as f64);
    }

    /// The same, for ticks of about so many `events` unless the worker has very many.
    pub fn plan_ticks_of(&mut self, events: f64) {
        let RoundResult { pace, allowance, .. } = self.result;
        let Pace { safe_tick, event_nanos, .. } = pace;
        let pending = &mut self.partition.pending;
        let affordable = allowance.longest_batch() as f64;
        let large = (pending.len() as f64 * SHARE_OF_PENDING).min(safe_tick).min(affordable);
        self.wanted_tick = events.max(large).max(1.0) as usize;
        self.most_tied = (LONGEST_TIE_NANOS / event_nanos).min(affordable) as usize;
        pending
            .take_by_ticks(self.wanted_tick.min(self.tick_size.get()).max(FEWEST_IN_BUCKET) as f64);
    }

    /// The size of the ticks that the worker now aims for.
    #[inline]
    pub fn tick_events(&self) -> usize {
        self.wanted_tick.min(self.tick_size.get())
    }

    /// Whether a few LPs have so many of a tick's events that most of the tick has to be sorted after all.
    pub fn has_hot_lps(&self) -> bool {
        self.arranger.has_hot_lps()
    }

    #[inline]
    pub fn has_open_tick(&self) -> bool {
        self.open_tick.is_some()
    }

    /// Runs some events below `limit`, all of which must be safe. If the limit falls within a bucket, it
    /// runs part of that bucket only if it `splits`. Returns how many it has run, or `None` if it has found
    /// nothing to do.
    #[inline(never)]
    pub fn run_safely(
        &mut self,
        shared: &Shared,
        limit: Key,
        quota: Quota,
        splits: bool,
    ) -> Option<u64> {
        if self.open_tick.is_some_and(|tick| limit < tick.survey.bound) {
            self.close_tick();
        }
        if self.open_tick.is_none() {
            self.take_tick(TickRequest { splits, ..self.request(limit, quota, self.most_tied) })?;
        }
        let longest = quota.cap(longest(self.wanted_tick).max(self.result.pace.batch as usize));
        let executed = self.execute_pass::<false>(shared.stop, longest, &mut DeferralRule::none());
        self.deliver_sends();
        Some(executed)
    }

    /// Runs a tick below `limit` speculatively, except for the events that `deferral` defers. Returns as
    /// [`run_safely`](Self::run_safely) does.
    #[inline(never)]
    pub fn speculate(
        &mut self,
        shared: &Shared,
        limit: Key,
        quota: Quota,
        deferral: &mut DeferralRule,
    ) -> Option<u64> {
        self.close_tick();
        // Taking a large tie would be in vain if its first events were deferred.
        let most_tied = if S::IS_PRICED { 0 } else { self.most_tied.min(MOST_SPECULATIVE_TIE) };
        // With a lookahead a large bucket will soon be safe, and can then run without being sorted.
        let can_wait = deferral.minds_price && shared.plan.lookahead > 0.0;
        let largest_bucket = if can_wait { MOST_SPECULATIVE_TIE } else { usize::MAX };
        self.take_tick(TickRequest { largest_bucket, ..self.request(limit, quota, most_tied) })?;
        let executed = self.execute_pass::<true>(shared.stop, usize::MAX, deferral);
        self.deliver_sends();
        self.close_tick();
        Some(executed)
    }

    #[inline(always)]
    fn request(&self, limit: Key, quota: Quota, most_tied: usize) -> TickRequest {
        let wanted = self.tick_events();
        let (most, most_tied) = (quota.cap(longest(wanted)), quota.cap(most_tied));
        TickRequest { limit, wanted, most, most_tied, splits: true, largest_bucket: usize::MAX }
    }

    /// Opens a tick, unless there is no event to take.
    #[inline(never)]
    fn take_tick(&mut self, request: TickRequest) -> Option<()> {
        let (pending, events) = (&mut self.partition.pending, &mut self.taken);
        let Tick { least, end, source } = pending.take_tick(&request, events);
        let count = Some(events.len()).filter(|&count| count > 0)?;
        self.tick_size.note_tick(count, self.result.pace.event_nanos);
        self.cancelled.annihilate(events, end);

        let (live, ring) = (events.len(), &mut self.history.events);
        let start = ring.extend(live);
        let survey = self.arranger.arrange(events, ring.places(), start).finish(live, end);
        self.open_tick =
            Some(OpenTick { start, least, survey, has_clashes: self.arranger.has_clashes() });
        let counters = &mut self.partition.counters;
        counters.ticks_grouped += u64::from(self.arranger.is_grouped());
        *match source {
            Source::Whole => &mut counters.ticks_whole,
            Source::Split => &mut counters.ticks_split,
            Source::Sorted => &mut counters.ticks_sorted,
        } += 1;
        if count > LARGE_TICK {
            pending.recycle_tick(events);
        }
        Some(())
    }

    /// Puts back the events of the open tick that have not run.
    #[inline]
    pub fn close_tick(&mut self) {
        if self.open_tick.take().is_some() {
            self.put_back_rest();
        }
    }

    #[inline(never)]
    fn put_back_rest(&mut self) {
        let (ring, from) = (&mut self.history.events, self.history.executed_to);
        let count = std::mem::replace(&mut ring.head, from).wrapping_sub(from) as usize;
        for piece in ring.places().pieces(from, count) {
            take_all(piece, &mut self.arrivals);
        }
        self.deliver_sends();
    }
}

/// How many events may be taken or run at once where so many are `wanted`. Buckets vary in size, and
/// cutting one short costs a sort.
#[inline]
fn longest(wanted: usize) -> usize {
    wanted * 5 / 2
}
