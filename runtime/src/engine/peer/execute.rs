//! Forward execution: the hot path of the parallel engines.

use std::sync::atomic::Ordering;

use super::Peer;
use super::history::{Executed, Sent};
use crate::engine::declared::{Growth, work_of};
use crate::engine::lp::Lp;
use crate::engine::partition::Partition;
use crate::engine::saving::Saver;
use crate::engine::team::Message;
use crate::event::{Event, Key, Tag};
use crate::machine::{self, Work};
use crate::mailbox::Post;
use crate::model::Model;
use crate::placement::cache;

/// How an engine wants a batch of events executed. Either method may lower the batch's `limit`.
pub(in crate::engine) trait Policy<M: Model, S: Saver<M>> {
    /// Whether the events might have to be undone.
    const SAVES: bool;

    /// Gives `event` back if it is to run now. Otherwise the policy must return it to the pending set
    /// after the batch. It is asked only where saving has a price.
    #[inline(always)]
    fn admit(
        &mut self,
        _model: &M,
        _saver: &S,
        _lp: &Lp<M::State, S::Journal>,
        event: Event<M::Event>,
        _limit: &mut Key,
    ) -> Option<Event<M::Event>> {
        Some(event)
    }

    /// Deals with a send to another worker.
    #[inline(always)]
    fn export(
        &mut self,
        post: &mut Post<Message<M::Event>>,
        _parent: Key,
        owner: usize,
        child: Event<M::Event>,
        _limit: &mut Key,
    ) {
        post.send(owner, child.key, Message::Event(child));
    }
}

/// For events that no straggler can reach.
pub(in crate::engine) struct Safe;

impl<M: Model, S: Saver<M>> Policy<M, S> for Safe {
    const SAVES: bool = false;
}

impl<M: Model, S: Saver<M>> Peer<'_, '_, M, S> {
    /// Executes up to `batch` events below `limit`, and returns how many. After a stop request it
    /// executes one at most.
    #[inline(never)]
    pub fn execute_batch<P: Policy<M, S>>(
        &mut self,
        policy: &mut P,
        mut limit: Key,
        batch: u64,
    ) -> u64 {
        let (head, mut left) = (self.history.head, batch as i64);
        self.history.reserve(batch as usize, P::SAVES);
        self.history.sends += batch;
        let stop = self.worker.shared.stop.flag();
        while left > 0 {
            let Partition { directory, lps, pending, .. } = &mut self.worker.part;
            let (table, seats) = (&*lps, &*directory);
            let expect = move |lp| cache::prefetch(table.as_ptr().wrapping_add(seats.slot(lp)));
            let Some(event) = pending.pop_below(&limit, expect) else { break };
            if self.cancelled.annihilate(&event) {
                continue;
            }
            let slot = directory.slot(event.to);
            if event.key.time_bits <= self.high_water.time_bits
                && !self.high_water.is_below_branchless(&event.key)
                && self.history.reaches(lps[slot].latest, event.to, event.key)
            {
                self.roll_back_for_straggler(event.to, event.key);
            }
            let Partition { model, lps, effects, tally, .. } = &mut self.worker.part;
            let admitted = match S::IS_PRICED {
                true => policy.admit(*model, &self.saver, &lps[slot], event, &mut limit),
                false => Some(event),
            };
            if let Some(event) = admitted
                && let Some(event) = effects.admit(*model, tally, event, self.history.head)
            {
                left -= self.execute(policy, slot, event, &mut limit) as i64;
            }
            if stop.load(Ordering::Relaxed) {
                break;
            }
        }

        // Keys only rise within a batch, so the last is the greatest.
        let executed = u64::from(self.history.head.wrapping_sub(head));
        self.history.sends -= batch - executed;
        if let Some(last) = self.history.events().next_back().filter(|_| executed > 0) {
            if P::SAVES {
                self.high_water = self.high_water.max(last.key);
                self.worker.part.tally.speculative += executed;
            } else {
                self.irreversible = last.key.next();
            }
        }
        self.worker.part.tally.executed += executed;
        if self.worker.part.counts_work {
            self.charge(executed, P::SAVES);
        }
        executed
    }

    /// Counts the work of the last so many executions, and charges an emulated machine for them.
    #[cold]
    fn charge(&mut self, count: u64, were_saved: bool) {
        let Partition { model, tally, .. } = &mut self.worker.part;
        let ops = work_of(*model, self.history.events().rev().take(count as usize));
        tally.work = tally.work.wrapping_add(ops);
        machine::charge(|| Work::Events { count, ops });
        if were_saved {
            tally.saving_nanos +=
                machine::charge(|| Work::Copied { bytes: count * S::COPIED_BYTES as u64 });
        }
    }

    /// Returns the event's part of the batch.
    #[inline(always)]
    fn execute<P: Policy<M, S>>(
        &mut self,
        policy: &mut P,
        slot: usize,
        event: Event<M::Event>,
        limit: &mut Key,
    ) -> u64 {
        let Partition { model, directory, lps, pending, outbox, effects, .. } =
            &mut self.worker.part;
        let (model, lp, history) = (*model, &mut lps[slot], &mut self.history);
        let (position, ordinal) = (history.head, lp.executed);
        (history.head, lp.executed) = (position.wrapping_add(1), ordinal.wrapping_add(1));
        let (place, parent, id) = (history.place(position), event.key, event.to);
        let Executed { event, sends, .. } =
            history.executed[place].insert(Executed { event, ordinal, sends: 1 });

        let mut growth = Growth::begin(model, &lp.state);
        let first = if P::SAVES {
            let undo = &mut history.undos[place];
            (undo.rng, undo.previous) =
                (lp.rng.clone(), std::mem::replace(&mut lp.latest, position));
            let saved = self.saver.save(&mut history.saved[place], model, lp, event);
            let handled = lp.handle(
                event,
                outbox,
                #[inline(always)]
                |state, ctx| S::handle(model, state, &event.payload, ctx, saved),
            );
            let first = effects.screen(event, position, handled, outbox, limit).first;
            first.iter().for_each(|send| undo.first_send = Sent::of(send));
            first
        } else {
            self.saver.pass(model, lp, event);
            let handled = lp.handle(
                event,
                outbox,
                #[inline(always)]
                |state, ctx| model.handle(state, &event.payload, ctx),
            );
            effects.screen(event, position, handled, outbox, limit).first
        };
        growth.end(model, &lp.state);
        // The batch counts one send for each event.
        if first.is_none() || !outbox.sends.is_empty() {
            *sends = u32::from(first.is_some()) + outbox.sends.len() as u32;
            history.sends = history.sends + u64::from(*sends) - 1;
            if P::SAVES {
                history
                    .more_sends
                    .extend(outbox.sends.iter().map(|send| (position, Sent::of(send))));
            }
        }
        let work = lp.dispatch(
            model,
            id,
            first,
            outbox,
            #[inline(always)]
            |key, to, payload| {
                growth.send(model, &payload);
                if P::SAVES && model.event_priority(&payload) != 0 {
                    effects.note_priority(position, parent, key);
                }
                if directory.owns(to) {
                    pending.push(Event { key, to, tag: Tag::new(position, false), payload });
                } else {
                    let child = Event { key, to, tag: Tag::new(position, true), payload };
                    policy.export(&mut self.post, parent, directory.owner(to), child, limit);
                }
            },
        );
        if !growth.is_none() {
            self.growths.push(position, growth);
            if self.has_spent(1) {
                *limit = Key::FIRST;
            }
        }
        work
    }
}
