//! Unsorted buckets for future ticks.
//!
//! A tick is read as eight base-256 digits. An event sits at the level of the highest digit in which
//! its tick differs from the cursor, in the slot for its own digit there. The first occupied bucket
//! is therefore the earliest, and opening one above level 0 spreads it over the levels below.

use std::mem;

use crate::event::{Event, Key};

const DIGIT_BITS: u32 = 8;
const SLOTS: usize = 1 << DIGIT_BITS;
const BUCKETS: usize = SLOTS * 8;
/// Events per chunk. Chunks are pooled, so the next one written is usually still in cache.
const CHUNK: usize = 32;

/// The events are all `Some`: the option is free, and lets the front move them out in any order.
pub(super) type Chunk<P> = Vec<Option<Event<P>>>;

/// Maps times to ticks. Any monotone map is correct; a good one is merely faster.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub origin: f64,
    pub ticks_per_time: f64,
}

impl Scale {
    #[inline(always)]
    pub fn position(self, key: Key) -> f64 {
        (key.time() - self.origin) * self.ticks_per_time
    }

    #[inline(always)]
    pub fn tick(self, key: Key) -> u64 {
        // The signed conversion is one instruction. It saturates, which keeps the map monotone.
        (self.position(key) as i64).max(0) as u64
    }
}

pub(super) struct Wheel<P> {
    pub scale: Scale,
    /// The open tick. Every event in the wheel is in a later one.
    pub cursor: u64,
    /// The chunk that each bucket is filling. Levels are allocated on first use.
    filling: Vec<Chunk<P>>,
    full: Vec<Vec<Chunk<P>>>,
    occupied: [u64; BUCKETS / 64],
    spare: Vec<Chunk<P>>,
}

impl<P> Wheel<P> {
    pub fn new() -> Self {
        Self {
            scale: Scale { origin: 0.0, ticks_per_time: 0.0 },
            cursor: 0,
            filling: Vec::new(),
            full: Vec::new(),
            occupied: [0; BUCKETS / 64],
            spare: Vec::new(),
        }
    }

    /// `tick` must be above the cursor.
    #[inline(always)]
    pub fn push(&mut self, tick: u64, event: Event<P>) {
        let level = ((tick ^ self.cursor) | 1).ilog2() / DIGIT_BITS;
        let bucket = level as usize * SLOTS + (tick >> (level * DIGIT_BITS)) as usize % SLOTS;
        match self.filling.get_mut(bucket) {
            Some(chunk) if chunk.len() < chunk.capacity() => chunk.push(Some(event)),
            _ => self.start_chunk(bucket).push(Some(event)),
        }
    }

    #[inline(never)]
    fn start_chunk(&mut self, bucket: usize) -> &mut Chunk<P> {
        if bucket >= self.filling.len() {
            let buckets = (bucket + 1).next_multiple_of(SLOTS);
            self.filling.resize_with(buckets, Vec::new);
            self.full.resize_with(buckets, Vec::new);
        }
        self.occupied[bucket / 64] |= 1 << (bucket % 64);
        let fresh = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(Self::chunk_len()));
        let old = mem::replace(&mut self.filling[bucket], fresh);
        if !old.is_empty() {
            self.full[bucket].push(old);
        }
        &mut self.filling[bucket]
    }

    /// Large events get short chunks, so that sparse buckets waste little.
    fn chunk_len() -> usize {
        (4096 / size_of::<Event<P>>()).clamp(1, CHUNK)
    }

    /// Moves the cursor to the next tick that has events, and those events into the empty `open`.
    /// Returns false if there are none.
    #[inline]
    pub fn advance_into(&mut self, open: &mut Chunk<P>) -> bool {
        while open.is_empty() {
            let Some(word) = self.occupied.iter().position(|&bits| bits != 0) else {
                return false;
            };
            let bucket = word * 64 + self.occupied[word].trailing_zeros() as usize;
            self.occupied[word] &= self.occupied[word] - 1;
            let shift = (bucket / SLOTS) as u32 * DIGIT_BITS;
            let higher_digits = self.cursor >> shift & !(SLOTS as u64 - 1);
            self.cursor = (higher_digits | (bucket % SLOTS) as u64) << shift;

            let mut chunk = mem::take(&mut self.filling[bucket]);
            loop {
                if shift == 0 {
                    open.append(&mut chunk);
                } else {
                    self.spread(&mut chunk, open);
                }
                self.spare.push(chunk);
                let Some(next) = self.full[bucket].pop() else { break };
                chunk = next;
            }
            if shift > 0 {
                self.full[bucket].shrink_to(16);
            }
        }
        true
    }

    fn spread(&mut self, chunk: &mut Chunk<P>, open: &mut Chunk<P>) {
        for event in chunk.drain(..).flatten() {
            match self.scale.tick(event.key) {
                tick if tick > self.cursor => self.push(tick, event),
                _ => open.push(Some(event)),
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        self.filling.iter().chain(self.full.iter().flatten()).flatten().flatten()
    }

    /// Starts afresh, and returns the events it held.
    pub fn reset(&mut self, scale: Scale, cursor: u64) -> Vec<Chunk<P>> {
        let old = mem::replace(self, Self { scale, cursor, ..Self::new() });
        old.filling.into_iter().chain(old.full.into_iter().flatten()).collect()
    }
}
