//! The open tick's events, in order.
//!
//! The events stay where they are. What is sorted is one word per event: its position within the
//! tick, above its index. Words sort without branches; whole keys settle only the rare equal ones.

use super::wheel::{Chunk, Scale};
use crate::event::{Event, Key};

/// How many pops ahead [`Front::upcoming`] looks: enough work to cover a cache miss.
const AHEAD: usize = 6;
const POSITION_STEPS: f64 = (1u64 << 31) as f64;

pub(super) struct Front<P> {
    events: Chunk<P>,
    order: Vec<u64>,
    next: usize,
}

impl<P> Front<P> {
    pub fn new() -> Self {
        Self { events: Vec::new(), order: Vec::new(), next: 0 }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.next >= self.order.len()
    }

    #[inline]
    fn at(&self, rank: usize) -> Option<&Event<P>> {
        self.events[index(*self.order.get(rank)?)].as_ref()
    }

    #[inline]
    pub fn peek(&self) -> Option<&Event<P>> {
        self.at(self.next)
    }

    #[inline]
    pub fn upcoming(&self) -> Option<&Event<P>> {
        self.at(self.next + AHEAD)
    }

    #[inline(always)]
    pub fn pop_below(&mut self, limit: &Key) -> Option<Event<P>> {
        let slot = &mut self.events[index(*self.order.get(self.next)?)];
        let event = slot.take_if(|event| event.key < *limit)?;
        self.next += 1;
        Some(event)
    }

    /// Empties the front, and returns the place for the next tick's events.
    #[inline]
    pub fn clear(&mut self) -> &mut Chunk<P> {
        self.order.clear();
        self.next = 0;
        self.events.clear();
        &mut self.events
    }

    /// Orders the events of `tick`, and returns how many there are.
    #[inline]
    pub fn sort(&mut self, scale: Scale, tick: u64) -> usize {
        let Self { events, order, .. } = self;
        let start = tick as i64 as f64;
        order.extend(events.iter().zip(0u64..).map(|(event, index)| {
            let within = event.as_ref().map_or(0.0, |event| scale.position(event.key) - start);
            u64::from((within * POSITION_STEPS) as u32) << 32 | index
        }));
        order.sort_unstable();
        if order.windows(2).fold(false, |tied, pair| tied | same_position(&pair[0], &pair[1])) {
            for run in order.chunk_by_mut(same_position) {
                run.sort_unstable_by(|&a, &b| events[index(a)].cmp(&events[index(b)]));
            }
        }
        order.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        self.events.iter().flatten()
    }

    pub fn take_all(&mut self) -> Chunk<P> {
        std::mem::replace(self, Self::new()).events
    }
}

#[inline]
fn index(word: u64) -> usize {
    word as u32 as usize
}

#[inline]
fn same_position(a: &u64, b: &u64) -> bool {
    a >> 32 == b >> 32
}
