//! The executions that are not yet committed: one append-only ring for the whole worker.
//!
//! Each record links to its LP's previous one, so a rollback follows one LP's chain and leaves holes,
//! and fossil collection only moves the tail. Links are never cleared. A stale one points outside the
//! ring, at a hole or at another LP's record, because a live record of the same LP would have
//! replaced it.

use std::collections::VecDeque;

use crate::event::{Event, Key};
use crate::model::{LpId, Stream};

/// Rounds for which the tail may stand still before it counts as stranded.
const PATIENCE: u32 = 8;

pub(super) struct Record<P, Saved> {
    pub event: Event<P>,
    /// The LP's stream, its `latest` link and its `executed` count, from before the event.
    pub rng: Stream,
    pub previous: u32,
    pub ordinal: u32,
    /// Where its sends are in the log of sends.
    pub first_send: u32,
    pub sends: u32,
    pub saved: Saved,
}

/// What it takes, with the parent's record, to build an anti-message.
#[derive(Clone, Copy)]
pub(super) struct Sent {
    pub time: f64,
    pub to: LpId,
}

/// Positions in both logs count from the start of the run, and wrap.
pub(super) struct History<P, Saved> {
    records: VecDeque<Option<Record<P, Saved>>>,
    tail: u32,
    sends: VecDeque<Sent>,
    sends_tail: u32,
    stalled_rounds: u32,
}

impl<P, Saved> History<P, Saved> {
    pub fn new() -> Self {
        Self {
            records: VecDeque::new(),
            tail: 0,
            sends: VecDeque::new(),
            sends_tail: 0,
            stalled_rounds: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The memory of the records, and of the events that they sent.
    #[inline]
    pub fn bytes(&self, event_bytes: u64) -> u64 {
        (self.len() * size_of::<Record<P, Saved>>()) as u64
            + self.sends.len() as u64 * (size_of::<Sent>() as u64 + event_bytes)
    }

    /// The position that the next record will have.
    #[inline(always)]
    pub fn head(&self) -> u32 {
        self.tail.wrapping_add(self.len() as u32)
    }

    #[inline(always)]
    pub fn sends_head(&self) -> u32 {
        self.sends_tail.wrapping_add(self.sends.len() as u32)
    }

    #[inline(always)]
    pub fn push(&mut self, record: Record<P, Saved>) {
        self.records.push_back(Some(record));
    }

    #[inline(always)]
    pub fn log_send(&mut self, sent: Sent) {
        self.sends.push_back(sent);
    }

    pub fn sends_of(&self, record: &Record<P, Saved>) -> impl Iterator<Item = Sent> {
        let first = record.first_send.wrapping_sub(self.sends_tail) as usize;
        self.sends.range(first..first + record.sends as usize).copied()
    }

    /// The event at `position`, if it is neither undone nor collected.
    #[inline]
    pub fn event_at(&self, position: u32) -> Option<&Event<P>> {
        self.event(position.wrapping_sub(self.tail) as usize)
    }

    /// Takes the record at `position`, if it is a live record of `lp` at or above `key`.
    pub fn take_from(&mut self, position: u32, lp: LpId, key: Key) -> Option<Record<P, Saved>> {
        let slot = self.records.get_mut(position.wrapping_sub(self.tail) as usize)?;
        slot.take_if(|record| record.event.to == lp && record.event.key >= key)
    }

    /// The event `index` places after the tail, unless it was undone.
    pub fn event(&self, index: usize) -> Option<&Event<P>> {
        Some(&self.records.get(index)?.as_ref()?.event)
    }

    /// The last event executed and neither undone nor collected.
    pub fn newest(&self) -> Option<&Event<P>> {
        self.records.iter().rev().flatten().next().map(|record| &record.event)
    }

    /// Passes the records at the tail that are below `gvt` to `commit`, and drops them.
    #[inline]
    pub fn collect<E>(
        &mut self,
        gvt: Key,
        mut commit: impl FnMut(&Record<P, Saved>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut count, mut sends_tail) = (0, self.sends_tail);
        for slot in &self.records {
            if let Some(record) = slot {
                if record.event.key >= gvt {
                    break;
                }
                commit(record)?;
                sends_tail = record.first_send.wrapping_add(record.sends);
            }
            count += 1;
        }
        if count == self.len() {
            sends_tail = self.sends_head();
        }
        self.stalled_rounds = if count == 0 { self.stalled_rounds.saturating_add(1) } else { 0 };
        drop_front(&mut self.records, count);
        drop_front(&mut self.sends, sends_tail.wrapping_sub(self.sends_tail) as usize);
        (self.tail, self.sends_tail) = (self.tail.wrapping_add(count as u32), sends_tail);
        Ok(())
    }

    /// The key of the worker's newest event, if the tail has long been held by a later one: a
    /// far-future timer, say, that ran while the worker had nothing else to do.
    pub fn stranded_beyond(&self) -> Option<Key> {
        let (oldest, newest) = (self.event(0)?.key, self.newest()?.key);
        (self.stalled_rounds >= PATIENCE && newest < oldest).then_some(newest)
    }
}

/// A ring cycles through all its capacity, so one that has grown large is shrunk to stay in cache.
fn drop_front<T>(ring: &mut VecDeque<T>, count: usize) {
    let roomy = 2 * ring.len() + 1024;
    ring.drain(..count);
    if ring.capacity() > 4 * roomy {
        ring.shrink_to(roomy);
    }
}
