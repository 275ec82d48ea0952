//! Anti-messages whose twins are in the pending set.
//!
//! Both come out in the same order, so the twins meet at the front and no search is needed. An
//! anti-message arrives with its twin or later, and is applied after all that arrives with it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::event::{AntiMessage, Event};
use crate::pending::Pending;

pub(super) struct Cancelled {
    antis: BinaryHeap<Reverse<AntiMessage>>,
    /// The time of the least, so that most events are cleared by one comparison.
    least_time: u64,
}

impl Cancelled {
    pub fn new() -> Self {
        Self { antis: BinaryHeap::new(), least_time: u64::MAX }
    }

    pub fn len(&self) -> usize {
        self.antis.len()
    }

    pub fn insert(&mut self, anti: AntiMessage) {
        self.least_time = self.least_time.min(anti.key.time_bits);
        self.antis.push(Reverse(anti));
    }

    /// Whether `event`, the least pending one, is cancelled. If so its anti-message is used up.
    #[inline(always)]
    pub fn annihilate<P>(&mut self, event: &Event<P>) -> bool {
        event.key.time_bits >= self.least_time && self.take_twin(event)
    }

    fn take_twin<P>(&mut self, event: &Event<P>) -> bool {
        let is_twin = self.antis.peek().is_some_and(|anti| anti.0.identity() == event.identity());
        if is_twin {
            self.antis.pop();
            self.least_time = self.antis.peek().map_or(u64::MAX, |anti| anti.0.key.time_bits);
        }
        is_twin
    }

    /// Annihilates every pair now, in one pass over `pending`.
    pub fn purge<P>(&mut self, pending: &mut Pending<P>) {
        if !self.antis.is_empty() {
            let survives = std::mem::replace(self, Self::new()).survivors();
            pending.sift(|event| survives(&event).then_some(event));
        }
    }

    /// Tells the events that have no anti-message here.
    pub fn survivors<P>(&self) -> impl Fn(&Event<P>) -> bool + use<P> {
        let mut doomed: Vec<_> = self.antis.iter().map(|anti| anti.0.identity()).collect();
        doomed.sort_unstable();
        move |event| doomed.binary_search(&event.identity()).is_err()
    }
}
