//! Undoing events, and cancelling what they sent.

use super::Worker;
use crate::engine::crew::Message;
use crate::engine::partition::Partition;
use crate::engine::saving::Saver;
use crate::event::{Event, Key, Tag};
use crate::model::{LpId, Model};

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Takes in the mail. Events wait their turn; anti-messages act at once.
    #[inline]
    pub fn receive_mail(&mut self) {
        self.post.receive(|message| match message {
            Message::Event(event) => self.part.pending.push(event),
            Message::Anti(anti) => self.antis.push(anti),
        });
        if !self.antis.is_empty() {
            self.cancel_sends(true);
        }
    }

    #[inline]
    pub(super) fn roll_back_if_straggler(&mut self, lp: LpId, key: Key) {
        let latest = self.history.event_at(self.part.lp(lp).latest);
        if latest.is_some_and(|latest| latest.to == lp && latest.key >= key) {
            self.part.tally.primary_rollbacks += u64::from(self.roll_back(lp, key));
            self.cancel_sends(true);
        }
    }

    /// Undoes every event at or above `key`. Other workers are told only if `notify`, which is
    /// needless when the sends are still held or the run is over.
    pub fn roll_back_all(&mut self, key: Key, notify: bool) {
        for index in (0..self.history.len()).rev() {
            if let Some(event) = self.history.event(index).filter(|event| event.key >= key) {
                self.part.tally.primary_rollbacks += u64::from(self.roll_back(event.to, key));
            }
        }
        self.cancel_sends(notify);
    }

    /// Undoes the LP's events at or above `key`, newest first, and says whether there were any.
    #[inline(never)]
    fn roll_back(&mut self, id: LpId, key: Key) -> bool {
        let Partition { model, directory, lps, pending, outbox, tally, .. } = &mut self.part;
        let lp = &mut lps[directory.slot(id)];
        let mut depth = 0;
        while let Some(record) = self.history.take_from(lp.latest, id, key) {
            lp.sends -= u64::from(record.sends);
            // The log has the first send, and then the others from the last back.
            let numbers = std::iter::once(0).chain((1..record.sends).rev());
            for (sent, number) in self.history.sends_of(&record).zip(numbers) {
                let key = record.event.key.child(sent.time, id, lp.sends + u64::from(number));
                let tag = Tag::new(lp.latest, directory.owner(sent.to) != self.id);
                self.antis.push(Event { key, to: sent.to, tag, payload: () });
            }
            (lp.rng, lp.latest, lp.executed) = (record.rng, record.previous, record.ordinal);
            self.saver.undo(model, lp, &record.event.payload, record.saved);
            self.halts.erase(record.event.key);
            pending.push(record.event);
            depth += 1;
        }
        if depth > 0 {
            self.saver.settle(model, lp, outbox);
            tally.rolled_back += depth;
            self.rollback_depth.record(depth);
        }
        depth > 0
    }

    /// Applies or sends every queued anti-message, and those that applying them produces.
    #[inline(never)]
    fn cancel_sends(&mut self, notify: bool) {
        while let Some(anti) = self.antis.pop() {
            let owner = self.part.directory.owner(anti.to);
            if owner == self.id {
                // If the twin has run, this puts it back among the pending events.
                self.part.tally.secondary_rollbacks += u64::from(self.roll_back(anti.to, anti.key));
                self.cancelled.insert(anti);
            } else if notify {
                self.part.tally.anti_messages += 1;
                self.post.send(owner, anti.key, Message::Anti(anti));
            }
        }
    }

    /// Drops every cancelled event now, instead of when its turn comes.
    pub fn purge_cancelled(&mut self) {
        self.cancelled.purge(&mut self.part.pending);
    }
}
