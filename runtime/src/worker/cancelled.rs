//! Anti-messages whose twins are in the pending set.
//!
//! The twin is not searched for. It is dropped when its tick is taken, and ticks come in the order of keys,
//! so a heap tells which anti-messages each tick needs. An anti-message arrives with its twin or later, and
//! is applied after all that arrives with it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::event::{AntiMessage, Event, Key};
use crate::pending::Pending;

/// For up to so many anti-messages, the events are searched once for each.
const MOST_SEARCHES: usize = 8;

#[derive(Default)]
pub(crate) struct Cancelled {
    antis: BinaryHeap<Reverse<AntiMessage>>,
    /// The identities that the tick in hand has to lose, in order.
    due: Vec<(Key, u32)>,
}

impl Cancelled {
    pub fn len(&self) -> usize {
        self.antis.len()
    }

    pub fn insert(&mut self, anti: AntiMessage) {
        self.antis.push(Reverse(anti));
    }

    /// Drops the cancelled events of a `tick`, which has all the pending events below `end`.
    #[inline(always)]
    pub fn annihilate<P>(&mut self, tick: &mut Vec<Event<P>>, end: Key) {
        if self.has_any_below(end) {
            self.annihilate_due(tick, end);
        }
    }

    #[inline(always)]
    fn has_any_below(&self, end: Key) -> bool {
        self.antis.peek().is_some_and(|least| least.0.key < end)
    }

    #[inline(never)]
    fn annihilate_due<P>(&mut self, tick: &mut Vec<Event<P>>, end: Key) {
        self.due.clear();
        while self.has_any_below(end) {
            self.due.extend(self.antis.pop().map(|anti| anti.0.identity()));
        }
        drop_twins(tick, &self.due);
    }

    /// Annihilates every pair now, in one pass over `pending`.
    pub fn purge<P>(&mut self, pending: &mut Pending<P>) {
        if !self.antis.is_empty() {
            let cancelled = std::mem::take(self).identities();
            pending.sift(&mut |event| (!cancelled.contains(event.identity())).then_some(event));
        }
    }

    /// The identities of all events that have an anti-message here.
    pub fn identities(&self) -> Identities {
        Identities::new(self.antis.iter().map(|anti| anti.0.identity()).collect())
    }
}

/// A set of events, each known by its key and its tag.
pub(super) struct Identities(pub Vec<(Key, u32)>);

impl Identities {
    pub fn new(mut identities: Vec<(Key, u32)>) -> Self {
        identities.sort_unstable();
        Self(identities)
    }

    #[inline]
    pub fn contains(&self, identity: (Key, u32)) -> bool {
        self.0.binary_search(&identity).is_ok()
    }
}

/// Drops the `events` that have these `identities`, which must be in order. The others may change places.
pub(crate) fn drop_twins<P>(events: &mut Vec<Event<P>>, identities: &[(Key, u32)]) {
    if identities.len() > MOST_SEARCHES {
        return events.retain(|event| identities.binary_search(&event.identity()).is_err());
    }
    for identity in identities {
        let twin = events.iter().rposition(|event| event.identity() == *identity);
        events.swap_remove(twin.expect("an anti-message has a twin"));
    }
}
