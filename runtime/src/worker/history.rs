//! The executions that are not yet committed, with what it takes to undo them.
//!
//! A tick's events are put in one ring buffer, and stay there after they have run. An event's
//! *position* in this ring identifies its execution. A speculative execution also leaves an
//! [`Undo`], whatever its [saver](super::Saver) keeps, and a record of each send. Those are in
//! separate rings, which safe events never touch. An execution is *live* until it is undone or
//! committed. An event that is taken out of the ring leaves a *hole*.
//!
//! Each pass has a [`Pass`] record with the totals of its events, so committing a pass needs no
//! look at the events.
//!
//! Each LP links to its latest speculative execution, and each undo links to the one before. So a
//! rollback follows one LP's chain, and leaves the other LPs' executions in place.
//!
//! Links are never cleared, so a link is stale once its execution has left the history. A stale
//! link is harmless. It can only point outside the ring, at a hole, at a safe event or at another
//! LP's event, because a newer speculative execution of the same LP would have replaced the link.
//! [`History::reaches`] rejects the link in each case, since no rollback goes back as far as a safe
//! event of its LP.

use std::collections::VecDeque;

use super::ring_buffer::RingBuffer;
use crate::base::LpId;
use crate::event::{Event, Key};
use crate::model::Stream;

/// What it takes to undo an execution, apart from the LP's state.
#[derive(Clone)]
pub(crate) struct Undo {
    /// The LP's random stream before the event.
    pub rng: Stream,
    /// The LP's `latest` link before the event.
    pub previous: u32,
    /// The low bits of the LP's count of sends before the event.
    pub sends: u32,
    /// The position of the event's first send in [`History::sent`].
    pub first_sent: u32,
}

/// The record of one speculative send. Together with the sending event, it is enough to build the
/// anti-message.
#[derive(Clone, Copy)]
pub(crate) struct Sent {
    pub time: f64,
    pub to: LpId,
    pub priority: i8,
}

/// What some executions add to the worker's counters when they are committed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub events: u64,
    /// The number of the events that came from another worker.
    pub remote: u64,
    /// The number of events that the executions have sent.
    pub sends: u64,
    /// The greatest time among the events, as the bits of an `f64`.
    pub latest: u64,
}

impl Totals {
    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.events += other.events;
        self.remote += other.remote;
        self.sends += other.sends;
        self.latest = self.latest.max(other.latest);
    }
}

/// A summary of the events of a tick or a pass, from which the record of a pass is made.
#[derive(Clone, Copy)]
pub(crate) struct Survey {
    pub events: u64,
    /// The number of the events that came from another worker.
    pub remote: u64,
    /// A key above all the events. It has the same time as the latest of them.
    pub bound: Key,
    /// Whether the latest event may have been taken out since the survey, so that `bound` may be
    /// higher than it needs to be.
    pub is_stale: bool,
}

/// Builds a [`Survey`] by looking at one event at a time.
#[derive(Default)]
pub(crate) struct Surveyor {
    remote: u64,
    /// The greatest [`Key::without_serial`] so far.
    greatest: u128,
}

impl Surveyor {
    #[inline(always)]
    pub fn see<P>(&mut self, event: &Event<P>) {
        self.remote += u64::from(event.tag.is_remote());
        self.greatest = event.key.without_serial().max(self.greatest);
    }

    /// Completes the survey. `events` is the number of events seen, which must all be below
    /// `limit`.
    #[inline(always)]
    pub fn finish(self, events: usize, limit: Key) -> Survey {
        let bound = if events == 0 { Key::FIRST } else { Key::above(self.greatest).min(limit) };
        Survey { events: events as u64, remote: self.remote, bound, is_stale: false }
    }
}

/// The record of one pass, whose events are at the positions from `start` up to `end`.
struct Pass {
    start: u32,
    end: u32,
    /// The position of the pass's first undo, or `None` if the pass was safe.
    undos: Option<u32>,
    /// The head of [`History::sent`] when the pass ended.
    sent_end: u32,
    totals: Totals,
    /// A key above all the pass's events.
    bound: Key,
    /// Whether the latest event may have been taken out since `bound` and `totals.latest` were
    /// worked out. Both may then be too high.
    is_stale: bool,
    /// An upper bound on the times in this pass and all earlier passes, as the bits of an `f64`. It
    /// tells a search from the newest pass backwards where to stop.
    latest_so_far: u64,
}

/// An execution that has been taken out of the history, to be undone.
pub(crate) struct RemovedExecution<P, Saved> {
    pub event: Event<P>,
    pub undo: Undo,
    pub saved: Saved,
    /// The number of events that the execution has sent.
    pub sends: u32,
}

/// One worker's uncommitted executions. `P` is the payload of events, and `Saved` is what the saver
/// keeps for each speculative execution.
pub(crate) struct History<P, Saved> {
    /// The executed events, followed by the events of the open tick that have not run yet. A hole
    /// is `None`.
    pub events: RingBuffer<Option<Event<P>>>,
    /// The position after the last execution.
    pub executed_to: u32,
    /// One undo for each place in a speculative pass, holes included.
    pub undos: RingBuffer<Undo>,
    /// What the saver has kept for each undo, at the same position as the undo.
    pub saved: RingBuffer<Option<Saved>>,
    /// The sends of the speculative executions.
    pub sent: RingBuffer<Sent>,
    /// The records of the passes, oldest first.
    passes: VecDeque<Pass>,
    /// The number of events that the executions in the history have sent.
    sends: u64,
}

impl<P, Saved> History<P, Saved> {
    pub fn new() -> Self {
        let blank = || Undo { rng: Stream::new(0, 0), previous: 0, sends: 0, first_sent: 0 };
        Self {
            events: RingBuffer::new(|| None),
            executed_to: 0,
            undos: RingBuffer::new(blank),
            saved: RingBuffer::new(|| None),
            sent: RingBuffer::new(|| Sent { time: 0.0, to: LpId(0), priority: 0 }),
            passes: VecDeque::new(),
            sends: 0,
        }
    }

    /// The number of positions that executions take up, holes included.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.executed_to.wrapping_sub(self.events.tail) as usize
    }

    /// The memory of the history, plus that of the events which its executions have sent.
    #[inline]
    pub fn bytes(&self) -> u64 {
        let undos = self.undos.len() * (size_of::<Undo>() + size_of::<Saved>());
        let sent = self.sent.len() * size_of::<Sent>();
        let records = undos + sent + self.passes.len() * size_of::<Pass>();
        records as u64 + (self.len() as u64 + self.sends) * size_of::<Event<P>>() as u64
    }

    /// Adds `count` places to both `undos` and `saved`, and returns the position of the first.
    #[inline(always)]
    pub fn extend_undos(&mut self, count: usize) -> u32 {
        self.saved.extend(count);
        self.undos.extend(count)
    }

    /// Gives back the unused places of `undos` and `saved`, from position `end` on.
    #[inline(always)]
    pub fn truncate_undos(&mut self, end: u32) {
        (self.undos.head, self.saved.head) = (end, end);
    }

    /// Records the `sends` of a speculative pass.
    #[inline(always)]
    pub fn note_sends(&mut self, sends: &[Event<P>]) {
        let start = self.sent.extend(sends.len());
        let mut places = self.sent.places();
        let [first, wrapped] = places.pieces(start, sends.len());
        let (early, late) = sends.split_at(first.len());
        for (piece, sends) in [(first, early), (wrapped, late)] {
            for (sent, Event { key, to, .. }) in piece.iter_mut().zip(sends) {
                *sent = Sent { time: key.time(), to: *to, priority: key.priority() };
            }
        }
    }

    /// Records a pass that has run the events up to position `end`, and has sent `sends` events.
    /// For a speculative pass, `undos` is the position of its first undo.
    #[inline(always)]
    pub fn add_pass(&mut self, end: u32, undos: Option<u32>, sends: u64, survey: Survey) {
        let start = std::mem::replace(&mut self.executed_to, end);
        let Survey { events, remote, bound, is_stale } = survey;
        let totals = Totals { events, remote, sends, latest: bound.time_bits };
        let latest_so_far = self.passes.back().map_or(0, |it| it.latest_so_far).max(totals.latest);
        self.passes.push_back(Pass {
            start,
            end,
            undos,
            totals,
            bound,
            is_stale,
            sent_end: self.sent.head,
            latest_so_far,
        });
        self.sends += sends;
    }

    /// Surveys the events from position `start` up to `end`, which are all below `limit`.
    #[inline(never)]
    pub fn survey(&mut self, start: u32, end: u32, limit: Key) -> Survey {
        let (mut surveyor, mut events) = (Surveyor::default(), 0);
        for piece in self.events.places().pieces(start, end.wrapping_sub(start) as usize) {
            for event in piece.iter().flatten() {
                surveyor.see(event);
                events += 1;
            }
        }
        surveyor.finish(events, limit)
    }

    /// Returns the start and end positions of each speculative pass that may have an event at or
    /// above `key`, newest first.
    pub fn speculative_from(&self, key: Key) -> Vec<(u32, u32)> {
        let recent =
            self.passes.iter().rev().take_while(|pass| pass.latest_so_far >= key.time_bits);
        let reaching = recent.filter(|pass| pass.undos.is_some() && pass.bound > key);
        reaching.map(|pass| (pass.start, pass.end)).collect()
    }

    /// The positions of all executions and of the holes among them, oldest first.
    pub fn positions(&self) -> impl DoubleEndedIterator<Item = u32> + use<P, Saved> {
        let tail = self.events.tail;
        (0..self.len() as u32).map(move |index| tail.wrapping_add(index))
    }

    /// Whether `position` is one of the [`positions`](Self::positions).
    #[inline(always)]
    pub fn holds(&self, position: u32) -> bool {
        (position.wrapping_sub(self.events.tail) as usize) < self.len()
    }

    /// The event at `position`, if it has run and is neither undone nor committed.
    #[inline(always)]
    pub fn event_at(&self, position: u32) -> Option<&Event<P>> {
        self.holds(position).then(|| self.events.get(position).as_ref())?
    }

    /// The events that have run and are neither undone nor committed, in the order that they ran.
    #[inline]
    pub fn executed(&self) -> impl Iterator<Item = &Event<P>> {
        self.positions().filter_map(|position| self.event_at(position))
    }

    /// Whether the execution at `position` is live, belongs to `lp`, and is at or above `key`. For
    /// the LP's `latest` link, this says whether a rollback to `key` has anything to undo.
    #[inline(always)]
    pub fn reaches(&self, position: u32, lp: LpId, key: Key) -> bool {
        self.event_at(position)
            .is_some_and(|event| event.to == lp && !event.key.is_below_branchless(&key))
    }

    /// Returns the greatest time of a live execution, or 0 if there is none.
    pub fn latest_time(&mut self) -> f64 {
        let (mut latest, mut from) = (0, self.passes.len());
        while from > 0 && self.passes[from - 1].latest_so_far > latest {
            from -= 1;
            latest = latest.max(self.refreshed(from).totals.latest);
        }
        // Rollbacks may have left `latest_so_far` too high in the passes just searched. Correct it,
        // or the next search would be just as long.
        let mut so_far = from.checked_sub(1).map_or(0, |before| self.passes[before].latest_so_far);
        for pass in self.passes.range_mut(from..) {
            so_far = so_far.max(pass.totals.latest);
            pass.latest_so_far = so_far;
        }
        f64::from_bits(latest)
    }

    /// Returns the pass with this `index`, after surveying it again if its bound is stale.
    #[inline]
    fn refreshed(&mut self, index: usize) -> &Pass {
        if let Pass { is_stale: true, start, end, bound, .. } = self.passes[index] {
            let (Survey { bound, .. }, pass) =
                (self.survey(start, end, bound), &mut self.passes[index]);
            (pass.totals.latest, pass.bound, pass.is_stale) = (bound.time_bits, bound, false);
        }
        &self.passes[index]
    }

    /// Takes out the live event at `position`, and returns it with the index of its pass.
    fn remove(&mut self, position: u32) -> (Event<P>, usize) {
        let age = |position: u32| position.wrapping_sub(self.events.tail);
        let index = self.passes.partition_point(|pass| age(pass.end) <= age(position));
        let event = self.events.places().at(position).take().expect("the event is live");
        let pass = &mut self.passes[index];
        pass.totals.events -= 1;
        pass.totals.remote -= u64::from(event.tag.is_remote());
        pass.is_stale |= event.key.time_bits == pass.totals.latest;
        (event, index)
    }

    /// Takes out the live execution at `position` without undoing it. Only a run that has failed
    /// may do this.
    pub fn discard(&mut self, position: u32) -> Event<P> {
        self.remove(position).0
    }

    /// Takes out the live, speculative execution at `position`, so that it can be undone. `sends`
    /// is the count of sends that its LP had just after the execution.
    pub fn take(&mut self, position: u32, sends: u64) -> RemovedExecution<P, Saved> {
        let (event, index) = self.remove(position);
        let pass = &mut self.passes[index];
        let undos = pass.undos.expect("only a speculative event is undone");
        let place = undos.wrapping_add(position.wrapping_sub(pass.start));
        let undo = self.undos.get(place).clone();
        let saved = self.saved.places().at(place).take().expect("its state has been saved");
        let sends = (sends as u32).wrapping_sub(undo.sends);
        pass.totals.sends -= u64::from(sends);
        self.sends -= u64::from(sends);
        RemovedExecution { event, undo, saved, sends }
    }

    /// A quick test of whether [`collect`](Self::collect) would find anything below `gvt`. It may
    /// wrongly say no if the oldest pass has a stale bound.
    #[inline(always)]
    pub fn can_collect(&self, gvt: Key) -> bool {
        self.passes.front().is_some_and(|pass| pass.bound <= gvt)
    }

    /// Drops passes from the tail for as long as all their events are below `gvt`. It first shows
    /// those events to `commit`, in the order in which they ran. Returns their totals, and a key
    /// above them all.
    #[inline]
    pub fn collect(
        &mut self,
        gvt: Key,
        mut commit: impl FnMut(&[Option<Event<P>>]),
    ) -> (Totals, Key) {
        let mut count = 0;
        while self.passes.get(count).is_some_and(|pass| pass.bound <= gvt)
            || (count < self.passes.len() && self.refreshed(count).bound <= gvt)
        {
            count += 1;
        }
        // Of the passes' times, only the greatest has to be exact. It is nearly always in the last
        // pass, so searching backwards refreshes few passes.
        let mut latest = 0;
        for index in (0..count).rev() {
            if self.passes[index].totals.latest > latest {
                latest = latest.max(self.refreshed(index).totals.latest);
            }
        }

        let (mut totals, mut bound, tail) = (Totals::default(), Key::FIRST, self.events.tail);
        let (mut end, mut undos_end, mut sent_end) = (tail, self.undos.tail, self.sent.tail);
        for pass in self.passes.drain(..count) {
            totals.add(pass.totals);
            (bound, end, sent_end) = (bound.max(pass.bound), pass.end, pass.sent_end);
            if let Some(undos) = pass.undos {
                undos_end = undos.wrapping_add(pass.end.wrapping_sub(pass.start));
            }
        }
        for piece in self.events.places().pieces(tail, end.wrapping_sub(tail) as usize) {
            commit(piece);
        }
        self.events.drop_before(end);
        self.undos.drop_before(undos_end);
        self.saved.drop_before(undos_end);
        self.sent.drop_before(sent_end);
        self.sends -= totals.sends;
        (Totals { latest, ..totals }, bound)
    }

    /// Takes the totals out of the passes that are below `gvt` and are not stale, and returns their
    /// sum. The passes stay in the history, where an older pass that is not below `gvt` holds them
    /// up.
    pub fn take_totals_below(&mut self, gvt: Key) -> Totals {
        let mut totals = Totals::default();
        for pass in self.passes.iter_mut().filter(|pass| !pass.is_stale && pass.bound <= gvt) {
            totals.add(std::mem::take(&mut pass.totals));
        }
        self.sends -= totals.sends;
        totals
    }

    /// Returns the bound of the newest pass, if the oldest pass has an event above that bound. Such
    /// an event may be a far-future timer that ran while the worker had nothing else to do. It
    /// keeps all later passes from being committed.
    pub fn overtaken_bound(&mut self) -> Option<Key> {
        let newest = self.passes.iter().rposition(|pass| pass.totals.events > 0)?;
        let bound = self.refreshed(newest).bound;
        (bound < self.refreshed(0).bound).then_some(bound)
    }
}

/// A tick whose events are in the history's ring, from position `start` up to the ring's head.
#[derive(Clone, Copy)]
pub(crate) struct OpenTick {
    pub start: u32,
    /// No event of the tick is below this key.
    pub least: Key,
    pub survey: Survey,
    /// Whether the tick may have two events for one LP.
    pub has_clashes: bool,
}
