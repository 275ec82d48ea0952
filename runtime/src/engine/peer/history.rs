//! The executions that are not yet committed: one ring for the whole worker.
//!
//! Every execution leaves an [`Executed`], which is all that its commit needs. A speculative one also
//! leaves an [`Undo`] and what its saver keeps, at the same place in rings of their own that safe events
//! never touch.
//!
//! Each undo links to its LP's previous one, so a rollback follows one LP's chain and leaves holes, and
//! fossil collection only moves the tail. Links are never cleared. A stale one points outside the ring,
//! at a hole, at a safe event or at another LP's, because a live undo of the same LP would have
//! replaced it.

use std::collections::VecDeque;
use std::mem::needs_drop;

use crate::event::{Event, Key};
use crate::memory::growth;
use crate::model::{LpId, Outgoing, Stream};

/// Rounds for which the tail may stand still before it counts as stranded.
const PATIENCE: u32 = 8;
/// A ring cycles through all its capacity, so one above this is halved once it has been mostly empty
/// for so many rounds.
const CACHED_CAPACITY: usize = 8192;
const ROOMY_ROUNDS: u32 = 256;

pub(super) struct Executed<P> {
    pub event: Event<P>,
    /// The LP's `executed` count from before the event.
    pub ordinal: u32,
    pub sends: u32,
}

#[derive(Clone)]
pub(super) struct Undo {
    /// The LP's stream and its `latest` link, from before the event.
    pub rng: Stream,
    pub previous: u32,
    /// Most events send just one.
    pub first_send: Sent,
}

/// What it takes, with the parent's records, to build an anti-message.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub(super) struct Sent {
    pub time: f64,
    pub to: LpId,
}

impl Sent {
    #[inline(always)]
    pub fn of<P>(send: &Outgoing<P>) -> Self {
        Self { time: send.time, to: send.to }
    }
}

/// Positions count from the start of the leg, and wrap.
pub(super) struct History<P, Saved> {
    /// Its length is a power of two. The next two have the same, or none until they are needed.
    pub executed: Vec<Option<Executed<P>>>,
    pub undos: Vec<Undo>,
    pub saved: Vec<Option<Saved>>,
    /// The sends after the first of speculative executions, by position.
    pub more_sends: VecDeque<(u32, Sent)>,
    /// The position that the next execution will have.
    pub head: u32,
    tail: u32,
    /// The events that the executions here have sent.
    pub sends: u64,
    stalled_rounds: u32,
    roomy_rounds: u32,
}

impl<P, Saved> History<P, Saved> {
    pub fn new() -> Self {
        Self {
            executed: Vec::from([None]),
            undos: Vec::new(),
            saved: Vec::new(),
            more_sends: VecDeque::new(),
            head: 0,
            tail: 0,
            sends: 0,
            stalled_rounds: 0,
            roomy_rounds: 0,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.head.wrapping_sub(self.tail) as usize
    }

    /// Where `position` is in the rings.
    #[inline(always)]
    pub fn place(&self, position: u32) -> usize {
        position as usize & (self.executed.len() - 1)
    }

    /// The memory of the records, and of the events that they sent.
    #[inline]
    pub fn bytes(&self, event_bytes: u64) -> u64 {
        let undo = if self.undos.is_empty() { 0 } else { size_of::<Undo>() + size_of::<Saved>() };
        let records = self.len() * (size_of::<Executed<P>>() + undo);
        (records + self.more_sends.len() * size_of::<(u32, Sent)>()) as u64
            + self.sends * event_bytes
    }

    /// Makes room for so many more executions.
    #[inline(always)]
    pub fn reserve(&mut self, executions: usize, are_speculative: bool) {
        let needed = self.len() + executions;
        if needed > self.executed.len() || (are_speculative && self.undos.is_empty()) {
            self.resize(needed.max(self.executed.len()), are_speculative);
        }
    }

    #[cold]
    fn resize(&mut self, least: usize, needs_undos: bool) {
        let (capacity, positions) = (least.next_power_of_two(), self.positions());
        lay_out(&mut self.executed, capacity, positions.clone(), || None);
        if needs_undos || !self.undos.is_empty() {
            let blank = Undo {
                rng: Stream::new(0, 0),
                previous: 0,
                first_send: Sent { time: 0.0, to: LpId(0) },
            };
            lay_out(&mut self.undos, capacity, positions.clone(), || blank.clone());
            lay_out(&mut self.saved, capacity, positions, || None);
        }
    }

    /// Oldest first.
    pub fn positions(&self) -> impl DoubleEndedIterator<Item = u32> + Clone + use<P, Saved> {
        let tail = self.tail;
        (0..self.len() as u32).map(move |index| tail.wrapping_add(index))
    }

    #[inline(always)]
    pub fn holds(&self, position: u32) -> bool {
        (position.wrapping_sub(self.tail) as usize) < self.len()
    }

    /// The event at `position`, if it is neither undone nor collected.
    #[inline(always)]
    pub fn event_at(&self, position: u32) -> Option<&Event<P>> {
        Some(&self.holds(position).then(|| self.executed[self.place(position)].as_ref())??.event)
    }

    /// The events that are neither undone nor collected, in the order that they ran.
    #[inline]
    pub fn events(&self) -> impl DoubleEndedIterator<Item = &Event<P>> {
        self.positions().filter_map(|position| self.event_at(position))
    }

    /// Whether the event at `position` is one of `lp`, at or above `key`.
    #[inline(always)]
    pub fn reaches(&self, position: u32, lp: LpId, key: Key) -> bool {
        self.event_at(position)
            .is_some_and(|event| event.to == lp && !event.key.is_below_branchless(&key))
    }

    /// Takes out the execution at `position`, which must be live and speculative.
    pub fn take(&mut self, position: u32) -> (Executed<P>, Undo, Saved) {
        let place = self.place(position);
        let taken = self.executed[place].take().zip(self.saved[place].take());
        let (executed, saved) = taken.expect("only a speculative event is undone");
        self.sends -= u64::from(executed.sends);
        (executed, self.undos[place].clone(), saved)
    }

    /// The sends after the first of the execution at `position`.
    pub fn more_sends_of(&self, position: u32) -> impl Iterator<Item = Sent> {
        let later = self.more_sends.range(self.more_sends_before(position)..);
        later.take_while(move |&&(of, _)| of == position).map(|&(_, sent)| sent)
    }

    fn more_sends_before(&self, position: u32) -> usize {
        let age = |position: u32| position.wrapping_sub(self.tail);
        self.more_sends.partition_point(|&(of, _)| age(of) < age(position))
    }

    /// Shows `commit` runs of executions from the tail on. It says how many places it has dealt with
    /// and how many events they sent, and those are dropped. Returns the events sent in all.
    #[inline]
    pub fn collect<E>(
        &mut self,
        mut commit: impl FnMut(&[Option<Executed<P>>]) -> Result<(usize, u64), E>,
    ) -> Result<u64, E> {
        let (wrapped, oldest) = self.executed.split_at(self.place(self.tail));
        let oldest = &oldest[..self.len().min(oldest.len())];
        let (mut count, mut sends) = commit(oldest)?;
        if count == oldest.len() {
            let more = commit(&wrapped[..self.len() - count])?;
            (count, sends) = (count + more.0, sends + more.1);
        }
        self.forget(count, sends);
        Ok(sends)
    }

    fn forget(&mut self, count: usize, sends: u64) {
        if needs_drop::<P>() || needs_drop::<Saved>() {
            for position in self.positions().take(count) {
                let place = self.place(position);
                self.executed[place] = None;
                self.saved.get_mut(place).map(Option::take);
            }
        }
        let (len, tail) = (self.len(), self.tail.wrapping_add(count as u32));
        self.more_sends.drain(..self.more_sends_before(tail));
        (self.tail, self.sends) = (tail, self.sends - sends);
        self.stalled_rounds = if count == 0 { self.stalled_rounds.saturating_add(1) } else { 0 };
        let is_roomy = self.executed.len() > CACHED_CAPACITY.max(3 * len);
        self.roomy_rounds = if is_roomy { self.roomy_rounds + 1 } else { 0 };
        if self.roomy_rounds > ROOMY_ROUNDS {
            self.roomy_rounds = 0;
            self.resize(self.executed.len() / 2, false);
        }
    }

    /// Takes out the executions at or above `key` without undoing them, and returns how many.
    pub fn discard_from(&mut self, key: Key) -> u64 {
        let positions = self.positions();
        let discard = |position: u32| {
            let place = self.place(position);
            self.executed[place].take_if(|executed| executed.event.key >= key)
        };
        positions.filter_map(discard).count() as u64
    }

    /// The key of the worker's newest event, if the tail has long been held by a later one: a
    /// far-future timer, say, that ran while the worker had nothing else to do.
    pub fn stranded_beyond(&self) -> Option<Key> {
        let (oldest, newest) = (self.events().next()?.key, self.events().next_back()?.key);
        (self.stalled_rounds >= PATIENCE && newest < oldest).then_some(newest)
    }
}

/// Gives `ring` another capacity, and keeps what it has at `positions`.
fn lay_out<T>(
    ring: &mut Vec<T>,
    capacity: usize,
    positions: impl Iterator<Item = u32>,
    blank: impl Fn() -> T,
) {
    let fresh = || std::iter::repeat_with(blank).take(capacity).collect();
    let mut old = std::mem::replace(ring, growth::take(capacity * size_of::<T>(), fresh));
    if let Some(mask) = old.len().checked_sub(1) {
        for position in positions.map(|position| position as usize) {
            std::mem::swap(&mut ring[position % capacity], &mut old[position & mask]);
        }
    }
}
