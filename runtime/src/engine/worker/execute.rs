//! Forward execution: the hot path of the parallel engines.

use super::history::{Record, Sent};
use super::{Held, Worker};
use crate::engine::crew::Message;
use crate::engine::partition::{Partition, weigh, work_of};
use crate::engine::saving::Saver;
use crate::event::{Event, Key, Tag};
use crate::model::Model;

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Executes up to `batch` events below `limit`, and returns how many. With `HOLD`, sends to other
    /// workers are held, and execution stops short of the earliest of them.
    #[inline(never)]
    pub fn execute_batch<const HOLD: bool>(&mut self, mut limit: Key, batch: u64) -> u64 {
        let (mut executed, mut work) = (0, 0);
        while work < batch
            && let Some(event) = self.part.pop_below(&limit)
        {
            if self.cancelled.annihilate(&event) {
                continue;
            }
            if event.key.time_bits > self.high_water {
                self.high_water = event.key.time_bits;
            } else if S::UNDOES {
                self.roll_back_if_straggler(event.to, event.key);
            }
            work += work_of(self.execute::<HOLD>(event, &mut limit));
            executed += 1;
        }
        self.part.tally.executed += executed;
        executed
    }

    /// Returns the number of events sent.
    #[inline(always)]
    fn execute<const HOLD: bool>(&mut self, event: Event<M::Event>, limit: &mut Key) -> usize {
        let Partition { model, directory, lps, pending, outbox, tally, .. } = &mut self.part;
        let lp = &mut lps[directory.slot(event.to)];
        let (position, first_send) = (self.history.head(), self.history.sends_head());
        let (rng, previous, ordinal) = (lp.rng.clone(), lp.latest, lp.executed);
        (lp.latest, lp.executed) = (position, ordinal.wrapping_add(1));
        let mut saved = self.saver.save(model, lp, &event);

        let handled = lp.handle(
            &event,
            outbox,
            #[inline(always)]
            |state, ctx| S::handle(model, state, &event.payload, ctx, &mut saved),
        );
        let first = self.halts.screen(event.key, event.to, handled, outbox, limit);

        let sends = lp.dispatch(
            event.to,
            event.key,
            first,
            outbox,
            #[inline(always)]
            |key, to, payload| {
                weigh(*model, &payload, tally);
                self.history.log_send(Sent { time: key.time(), to });
                let owner = directory.owner(to);
                if owner == self.id {
                    pending.push(Event { key, to, tag: Tag::new(position, false), payload });
                    return;
                }
                let child = Event { key, to, tag: Tag::new(position, true), payload };
                if HOLD {
                    self.horizon = self.horizon.min(key);
                    *limit = key.min(*limit);
                    self.held.push(Held { parent: event.key, owner, event: child });
                } else {
                    self.post.send(owner, key, Message::Event(child));
                }
            },
        );
        let record =
            Record { event, rng, previous, ordinal, first_send, sends: sends as u32, saved };
        self.history.push(record);
        sends
    }
}
