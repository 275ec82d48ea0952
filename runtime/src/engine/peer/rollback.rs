//! Undoing events, and cancelling what they sent.

use super::Peer;
use crate::engine::declared::Growth;
use crate::engine::partition::Partition;
use crate::engine::saving::Saver;
use crate::engine::team::Message;
use crate::event::{Event, Key, Tag};
use crate::machine::{self, Work};
use crate::metrics::Activity;
use crate::model::{LpId, Model};
use crate::payload::Payload;

impl<M: Model, S: Saver<M>> Peer<'_, '_, M, S> {
    /// Takes in the mail. Events wait their turn; anti-messages act at once.
    #[inline]
    pub fn receive_mail(&mut self) {
        self.post.receive(
            #[inline(always)]
            |message| match message {
                Message::Event(event) => self.worker.part.pending.push(event),
                Message::Anti(anti) => self.antis.push(anti),
            },
        );
        if !self.antis.is_empty() {
            let activity = self.worker.watch.switch(Activity::Executing);
            self.cancel_sends(true);
            self.worker.watch.switch(activity);
        }
    }

    #[cold]
    pub(super) fn roll_back_for_straggler(&mut self, lp: LpId, key: Key) {
        self.worker.part.tally.primary_rollbacks += u64::from(self.roll_back(lp, key));
        self.cancel_sends(true);
    }

    /// Undoes every event at or above `key`, which must be above all that ran as safe. Other workers
    /// are told only if `notify`, which is needless when the sends are still held or the run is over.
    pub fn roll_back_all(&mut self, key: Key, notify: bool) {
        let activity = self.worker.watch.switch(Activity::Executing);
        for position in self.history.positions().rev() {
            let event = self.history.event_at(position);
            if let Some(lp) = event.filter(|event| event.key >= key).map(|event| event.to) {
                self.worker.part.tally.primary_rollbacks += u64::from(self.roll_back(lp, key));
            }
        }
        self.cancel_sends(notify);
        self.worker.watch.switch(activity);
    }

    /// Undoes every speculative event from `gvt` on, whose sends are still held.
    pub fn roll_back_beyond(&mut self, gvt: Key) {
        self.roll_back_all(gvt.max(self.irreversible), false);
    }

    /// Undoes an event that has long kept all after it from being committed, unless it is below `floor`.
    pub fn release_stranded(&mut self, floor: Key) {
        if let Some(newest) = self.history.stranded_beyond() {
            self.roll_back_all(newest.next().max(floor).max(self.irreversible), true);
            self.commit_below(self.worker.result.gvt);
        }
    }

    /// Undoes the LP's events at or above `key`, newest first, and says whether there were any.
    #[inline(never)]
    fn roll_back(&mut self, id: LpId, key: Key) -> bool {
        let Partition { model, directory, lps, pending, outbox, effects, tally, .. } =
            &mut self.worker.part;
        let lp = &mut lps[directory.slot(id)];
        if !self.history.reaches(lp.latest, id, key) {
            return false;
        }
        let (started, mut depth) = (self.restoring.start(), 0);
        // A state may keep some of what it has grown by, as a vector does its capacity.
        let mut kept = Growth::begin(*model, &lp.state);
        while self.history.reaches(lp.latest, id, key) {
            let (executed, undo, saved) = self.history.take(lp.latest);
            let event = executed.event;
            kept.state += self.growths.undo(lp.latest);
            lp.sends -= u64::from(executed.sends);
            tally.cancelled += u64::from(executed.sends);
            let mut priorities = effects.undo(lp.latest, event.key, pending);
            let sends =
                std::iter::once(undo.first_send).chain(self.history.more_sends_of(lp.latest));
            for (number, sent) in (0..executed.sends).zip(sends) {
                let serial = lp.sends + u64::from(number);
                let priority = priorities.pop_if(|(of, _)| *of == serial).map_or(0, |it| it.1);
                let key = event.key.child(sent.time, priority, id, serial);
                let tag = Tag::new(lp.latest, !directory.owns(sent.to));
                self.antis.push(Event { key, to: sent.to, tag, payload: Payload::none() });
            }
            (lp.rng, lp.latest, lp.executed) = (undo.rng, undo.previous, executed.ordinal);
            self.saver.undo(model, lp, &event.payload, saved);
            pending.push(event);
            depth += 1;
        }
        self.saver.settle(model, lp, outbox);
        kept.end(*model, &lp.state);
        tally.declare(kept.state);
        tally.rolled_back += depth;
        machine::charge(|| Work::Undone { count: depth });
        self.worker.rollback_depth.record(depth);
        self.restoring.stop(started);
        if let Some(timeline) = &mut self.worker.watch.timeline {
            timeline.note_rollback(self.restoring.latest_nanos());
        }
        true
    }

    /// Applies or sends every queued anti-message, and those that applying them produces.
    #[inline(never)]
    fn cancel_sends(&mut self, notify: bool) {
        while let Some(anti) = self.antis.pop() {
            let directory = &self.worker.part.directory;
            if directory.owns(anti.to) {
                // If the twin has run, this puts it back among the pending events.
                self.worker.part.tally.secondary_rollbacks +=
                    u64::from(self.roll_back(anti.to, anti.key));
                self.cancelled.insert(anti);
            } else if notify {
                self.post.send(directory.owner(anti.to), anti.key, Message::Anti(anti));
                self.worker.part.tally.anti_messages += 1;
            }
        }
    }

    /// Drops every cancelled event now, instead of when its turn comes.
    pub(super) fn purge_cancelled(&mut self) {
        self.cancelled.purge(&mut self.worker.part.pending);
    }
}
