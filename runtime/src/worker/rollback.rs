//! Undoing events, and cancelling what they sent.

use super::declared::HeapChange;
use super::held_sends::HeldSends;
use super::history::{Sent, Taken};
use super::partition::Partition;
use super::saving::Saver;
use super::shared::Shared;
use super::state::{Message, Worker};
use crate::base::LpId;
use crate::event::{Event, Key, Payload, Tag};
use crate::machine;
use crate::machine::Work;
use crate::model::Model;
use crate::outcome::Activity;

/// The rounds for which the history's tail may stand still before the event that holds it is undone.
const MOST_STALLED_ROUNDS: u32 = 8;

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Undoes every event at or above `key`, which must be above all that ran as safe. Other workers
    /// are told only if `notify`, which is needless when the run is over.
    #[inline(never)]
    pub fn roll_back_all(&mut self, key: Key, notify: bool) {
        if key >= self.high_water {
            return;
        }
        let activity = self.switch(Activity::Executing);
        let passes = self.history.speculative_from(key).into_iter();
        let newest_first = |(start, end): (u32, u32)| {
            (1..=end.wrapping_sub(start)).map(move |back| end.wrapping_sub(back))
        };
        for position in passes.flat_map(newest_first) {
            let event = self.history.event_at(position);
            if let Some(lp) = event.filter(|event| event.key >= key).map(|event| event.to) {
                self.partition.counters.primary_rollbacks += u64::from(self.roll_back(lp, key));
            }
        }
        self.cancel_sends(notify);
        self.switch(activity);
    }

    /// Undoes every speculative event from `gvt` on, whose sends are still held.
    pub fn roll_back_beyond(&mut self, gvt: Key) {
        let undone_before = self.partition.counters.rolled_back;
        self.roll_back_all(gvt.max(self.irreversible), true);
        self.tick_size.note_undone(self.partition.counters.rolled_back - undone_before, 0);
    }

    /// Undoes an event that has long kept all after it from being committed, unless it is below `lbts`.
    pub fn release_stranded(&mut self, shared: &Shared, lbts: Key) {
        if self.stalled_rounds >= MOST_STALLED_ROUNDS
            && let Some(newest) = self.history.overtaken_bound()
        {
            self.roll_back_all(newest.max(lbts).max(self.irreversible), true);
            self.commit_below(shared, self.result.gvt);
        }
    }

    /// Undoes the LP's events at or above `key`, newest first, and says whether there were any.
    #[inline(never)]
    pub fn roll_back(&mut self, id: LpId, key: Key) -> bool {
        let Partition { model, directory, lps, pending, outbox, effects, counters, .. } =
            &mut self.partition;
        let lp = &mut lps[directory.slot(id)];
        if !self.history.reaches(lp.latest, id, key) {
            return false;
        }
        let (started, mut depth) = (self.restoring.start(), 0);
        // A state may keep some of what it has grown by, as a vector does its capacity.
        let mut kept = HeapChange::begin(*model, &lp.state);
        while self.history.reaches(lp.latest, id, key) {
            let position = lp.latest;
            let Taken { event, undo, saved, sends } = self.history.take(position, lp.sends);
            lp.sends -= u64::from(sends);
            counters.cancelled += u64::from(sends);
            for number in 0..sends {
                let Sent { time, to, priority } =
                    *self.history.sent.get(undo.first_sent.wrapping_add(number));
                let key = event.key.child(time, priority, id, lp.sends + u64::from(number));
                self.antis.push(Event {
                    key,
                    to,
                    tag: Tag::new(position),
                    payload: Payload::none(),
                });
            }
            kept.state += self.heap_changes.undo(position);
            effects.undo(position, event.key, pending);
            (lp.rng, lp.latest, lp.executed) =
                (undo.rng, undo.previous, lp.executed.wrapping_sub(1));
            counters.digest = counters.digest.wrapping_sub(event.digest(lp.executed));
            self.saver.undo(model, lp, &event.payload, saved);
            pending.push(event);
            depth += 1;
        }
        self.saver.settle(model, lp, outbox);
        kept.end(*model, &lp.state);
        counters.declare(kept.state);
        counters.rolled_back += depth;
        machine::charge(|| Work::Undone { count: depth });
        self.meters.rollback_depth.record(depth);
        self.restoring.stop(started);
        if let Some(timeline) = &mut self.meters.stopwatch.timeline {
            timeline.note_rollback(self.restoring.latest_nanos());
        }
        true
    }

    /// Applies or sends every queued anti-message, and those that applying them produces.
    #[inline(never)]
    pub fn cancel_sends(&mut self, notify: bool) {
        while let Some(anti) = self.antis.pop() {
            let directory = &self.partition.directory;
            if directory.owns(anti.to) {
                // If the twin has run, this puts it back among the pending events.
                self.partition.counters.secondary_rollbacks +=
                    u64::from(self.roll_back(anti.to, anti.key));
                self.cancelled.insert(anti);
            } else if let Some(held) = &mut self.held {
                held.retract(&anti);
            } else if notify {
                self.mailbox.send(directory.owner(anti.to), anti.key, Message::Anti(anti));
                self.partition.counters.anti_messages += 1;
            }
        }
        self.held.iter_mut().for_each(HeldSends::drop_retracted);
        self.count_spent_bytes();
    }

    /// Takes every event at or above `key` out of the counts and the digest, and leaves the LPs as they are.
    /// Only a run that has failed may do this, since nobody sees its states.
    pub fn discard_from(&mut self, key: Key) {
        let Partition { directory, lps, counters, .. } = &mut self.partition;
        for position in self.history.positions().rev() {
            if self.history.event_at(position).is_some_and(|event| event.key >= key) {
                let event = self.history.discard(position);
                let lp = &mut lps[directory.slot(event.to)];
                lp.executed = lp.executed.wrapping_sub(1);
                counters.digest = counters.digest.wrapping_sub(event.digest(lp.executed));
                counters.rolled_back += 1;
            }
        }
    }

    /// Drops every cancelled event now, instead of when its turn comes.
    #[inline(never)]
    pub fn purge_cancelled(&mut self) {
        self.cancelled.purge(&mut self.partition.pending);
    }
}
