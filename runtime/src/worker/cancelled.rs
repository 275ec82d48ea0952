//! Keeps the anti-messages whose twins are in the pending set, and drops those twins.
//!
//! The pending set is not searched for a twin. Instead the twin is dropped when its tick is taken.
//! Ticks come in the order of keys, so a heap of anti-messages tells which ones each tick needs.
//!
//! The twin is always there to be found. An anti-message never arrives before its twin, and it is
//! applied only after all the events that arrived with it have been filed.
//!
//! An event's *identity* is its key together with the number of the execution that sent it. It
//! matches the event with its anti-message, even if another event is later sent with the same key.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::event::{AntiMessage, Event, Key};
use crate::pending::Pending;

/// With up to this number of anti-messages, the events are searched once for each twin. With more,
/// a single sweep looks up each event among the anti-messages.
const MOST_SEARCHES: usize = 8;

/// The anti-messages that are waiting for their twins to be taken from the pending set.
#[derive(Default)]
pub(crate) struct Cancelled {
    antis: BinaryHeap<Reverse<AntiMessage>>,
    /// The sorted identities of the events that must be dropped from the tick being taken.
    due: Vec<(Key, u32)>,
}

impl Cancelled {
    pub fn len(&self) -> usize {
        self.antis.len()
    }

    pub fn insert(&mut self, anti: AntiMessage) {
        self.antis.push(Reverse(anti));
    }

    /// Drops the cancelled events of a `tick`, together with their anti-messages. The tick must
    /// have all the pending events below `end`.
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

    /// Drops every anti-message and its twin now, in one sweep over `pending`.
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

/// A set of identities of events, as a sorted vector.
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

/// Drops the `events` that have these `identities`. The identities must be sorted, and each must
/// belong to one of the events. The remaining events may change places.
pub(crate) fn drop_twins<P>(events: &mut Vec<Event<P>>, identities: &[(Key, u32)]) {
    if identities.len() > MOST_SEARCHES {
        return events.retain(|event| identities.binary_search(&event.identity()).is_err());
    }
    for identity in identities {
        let twin = events.iter().rposition(|event| event.identity() == *identity);
        events.swap_remove(twin.expect("an anti-message has a twin"));
    }
}
