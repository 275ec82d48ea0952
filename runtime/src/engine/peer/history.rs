//! The executions that are not yet committed, in logs for the whole worker.
//!
//! Every execution leaves an [`Executed`], which is what its commit needs. A speculative one also leaves
//! an [`Undo`] and its [`Sent`]s. Each undo links to its LP's previous one, so a rollback follows one
//! LP's chain and leaves holes, and fossil collection only moves the tails. Links are never cleared. A
//! stale one points outside the log, at a hole, at a committed event or at another LP's, because a live
//! record of the same LP would have replaced it.

use super::log::Log;
use crate::event::{Event, Key};
use crate::model::{LpId, Stream};

/// Rounds for which the tail may stand still before it counts as stranded.
const PATIENCE: u32 = 8;

pub(super) struct Executed<P> {
    pub event: Event<P>,
    /// The LP's `executed` count from before the event.
    pub ordinal: u32,
    pub sends: u32,
}

pub(super) struct Undo<Saved> {
    /// The LP's stream and its `latest` link, from before the event.
    pub rng: Stream,
    pub previous: u32,
    /// The positions of the execution and of its first send.
    pub position: u32,
    pub first_send: u32,
    /// `None` once it has been used.
    pub saved: Option<Saved>,
}

/// What it takes, with the parent's records, to build an anti-message.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub(super) struct Sent {
    pub time: f64,
    pub to: LpId,
}

pub(super) struct History<P, Saved> {
    pub executed: Log<Option<Executed<P>>>,
    pub undos: Log<Undo<Saved>>,
    pub sent: Log<Sent>,
    /// The events that the executions here have sent.
    pub sends: u64,
    stalled_rounds: u32,
}

impl<P, Saved> History<P, Saved> {
    pub fn new() -> Self {
        Self {
            executed: Log::new(),
            undos: Log::new(),
            sent: Log::new(),
            sends: 0,
            stalled_rounds: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.executed.len()
    }

    /// The memory of the records, and of the events that they sent.
    #[inline]
    pub fn bytes(&self, event_bytes: u64) -> u64 {
        let records = self.len() * size_of::<Executed<P>>()
            + self.undos.len() * size_of::<Undo<Saved>>()
            + self.sent.len() * size_of::<Sent>();
        records as u64 + self.sends * event_bytes
    }

    /// The event whose undo is at `link`, unless it has been undone.
    #[inline]
    pub fn speculative(&self, link: u32) -> Option<&Event<P>> {
        let undo = self.undos.get(link)?;
        Some(&self.executed.get(undo.position)?.as_ref()?.event)
    }

    /// Whether the undo at `link` is of a live event of `lp`, at or above `key`.
    #[inline]
    pub fn reaches(&self, link: u32, lp: LpId, key: Key) -> bool {
        self.speculative(link)
            .is_some_and(|event| event.to == lp && !event.key.is_below_evenly(&key))
    }

    /// Takes out the execution whose undo is at `link`.
    pub fn take(&mut self, link: u32) -> Option<(Executed<P>, Undo<Saved>)> {
        let undo = self.undos.get_mut(link)?;
        let executed = self.executed.get_mut(undo.position)?.take()?;
        self.sends -= u64::from(executed.sends);
        Some((executed, Undo { rng: undo.rng.clone(), saved: undo.saved.take(), ..*undo }))
    }

    /// The events that are neither undone nor committed, in the order that they ran.
    #[inline]
    pub fn events(&self) -> impl DoubleEndedIterator<Item = &Event<P>> {
        self.executed.items().iter().flatten().map(|executed| &executed.event)
    }

    /// Passes the executions at the tail that are below `gvt` to `commit`, and forgets them. Returns
    /// how many events they sent.
    #[inline]
    pub fn collect<E>(
        &mut self,
        gvt: Key,
        mut commit: impl FnMut(&Executed<P>) -> Result<(), E>,
    ) -> Result<u64, E> {
        let (mut count, mut sends) = (self.len(), 0);
        for (index, place) in self.executed.items().iter().enumerate() {
            if let Some(executed) = place {
                if !executed.event.key.is_below(&gvt) {
                    count = index;
                    break;
                }
                commit(executed)?;
                sends += u64::from(executed.sends);
            }
        }
        self.stalled_rounds = if count == 0 { self.stalled_rounds.saturating_add(1) } else { 0 };
        self.sends -= sends;

        let (tail, undos) = (self.executed.tail(), self.undos.items());
        let spent =
            undos.partition_point(|undo| (undo.position.wrapping_sub(tail) as usize) < count);
        let first_send = undos.get(spent).map_or(self.sent.head(), |undo| undo.first_send);
        self.sent.forget(first_send.wrapping_sub(self.sent.tail()) as usize);
        self.undos.forget(spent);
        self.executed.forget(count);
        Ok(sends)
    }

    /// Takes out the executions at or above `key` without undoing them, and returns how many.
    pub fn discard_from(&mut self, key: Key) -> u64 {
        let (tail, mut count) = (self.executed.tail(), 0);
        for index in 0..self.len() as u32 {
            let place = self.executed.get_mut(tail.wrapping_add(index));
            let late = place.and_then(|place| place.take_if(|executed| executed.event.key >= key));
            count += u64::from(late.is_some());
        }
        count
    }

    /// The key of the worker's newest event, if the tail has long been held by a later one: a
    /// far-future timer, say, that ran while the worker had nothing else to do.
    pub fn stranded_beyond(&self) -> Option<Key> {
        let (oldest, newest) = (self.events().next()?.key, self.events().next_back()?.key);
        (self.stalled_rounds >= PATIENCE && newest < oldest).then_some(newest)
    }
}
