//! The open tick's events, in order.
//!
//! The events stay where they are. What is sorted is one word per event: its position within the
//! tick, above its index. Words sort without branches; whole keys settle only the rare equal ones.

use super::sort::Sorter;
use super::wheel::{Chunk, Scale};
use crate::event::{Event, Key};

/// How many pops ahead [`Front::upcoming`] looks: enough work to cover a cache miss.
const AHEAD: usize = 6;
const FEW_STEPS: usize = 32;
/// The most words that inserting a late event may move.
const MOST_MOVES: usize = 1024;
/// The most emptied slots that late events may add to.
const MOST_HOLES: usize = 1024;

pub(super) struct Front<P> {
    pub events: Chunk<P>,
    /// The least event's word is last.
    order: Vec<u64>,
    sorter: Sorter,
}

impl<P> Front<P> {
    pub fn new() -> Self {
        Self { events: Vec::new(), order: Vec::new(), sorter: Sorter::default() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    #[inline]
    pub fn peek(&self) -> Option<&Event<P>> {
        self.events[index(*self.order.last()?)].as_ref()
    }

    #[inline]
    pub fn upcoming(&self) -> Option<&Event<P>> {
        self.events[index(*self.order.get(self.order.len().wrapping_sub(AHEAD))?)].as_ref()
    }

    #[inline(always)]
    pub fn pop_below(&mut self, limit: &Key) -> Option<Event<P>> {
        let slot = self.events.get_mut(index(*self.order.last()?))?;
        let event = slot.take_if(|event| event.key.is_below(limit))?;
        self.order.pop();
        Some(event)
    }

    /// Orders the events of `tick`, when none is ordered yet, and returns how many there are.
    #[inline]
    pub fn sort(&mut self, scale: Scale, tick: u64) -> usize {
        let Self { events, order, sorter } = self;
        order.extend(
            events.iter().enumerate().map(|(index, event)| word(scale, tick, event, index)),
        );
        if sorter.sort(order) {
            for run in order.chunk_by_mut(same_position) {
                run.sort_unstable_by(|&a, &b| events[index(b)].cmp(&events[index(a)]));
            }
        }
        order.len()
    }

    /// Orders an event that was just appended to `events`, or gives it back if that would be slow.
    #[inline]
    pub fn place_last(&mut self, scale: Scale, tick: u64) -> Option<Event<P>> {
        let Self { events, order, .. } = self;
        let last = events.len() - 1;
        let new = word(scale, tick, &events[last], last);
        let precedes = |old: &u64| {
            if same_position(old, &new) { events[index(*old)] < events[last] } else { *old > new }
        };
        if last > order.len() + MOST_HOLES {
            return events.pop().flatten();
        }
        // Most late events belong near the very front, where a step-by-step search is quickest.
        let is_deep = order.len().checked_sub(FEW_STEPS).is_some_and(|at| precedes(&order[at]));
        if is_deep {
            let at = order.partition_point(|old| !precedes(old));
            if order.len() - at > MOST_MOVES {
                return events.pop().flatten();
            }
            order.insert(at, new);
        } else {
            let mut at = order.len();
            order.push(new);
            while at > 0 && precedes(&order[at - 1]) {
                order[at] = order[at - 1];
                at -= 1;
            }
            order[at] = new;
        }
        None
    }

    /// Puts `event` first. It must be the least.
    pub fn lead_with(&mut self, scale: Scale, tick: u64, event: Event<P>) {
        // Reusing the slot just emptied keeps `events` from growing while the heap is in use.
        if self.events.last().is_some_and(Option::is_none) {
            self.events.pop();
        }
        let event = Some(event);
        self.order.push(word(scale, tick, &event, self.events.len()));
        self.events.push(event);
    }

    pub fn take_all(&mut self) -> Chunk<P> {
        std::mem::replace(self, Self::new()).events
    }
}

#[inline(always)]
fn word<P>(scale: Scale, tick: u64, event: &Option<Event<P>>, index: usize) -> u64 {
    let time = event.as_ref().map_or(0.0, |event| event.key.time());
    u64::from(!scale.position(time, tick)) << 32 | index as u64
}

#[inline(always)]
fn index(word: u64) -> usize {
    word as u32 as usize
}

#[inline(always)]
fn same_position(a: &u64, b: &u64) -> bool {
    (a ^ b) >> 32 == 0
}
