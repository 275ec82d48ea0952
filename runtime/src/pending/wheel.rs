//! Unsorted buckets for future ticks.
//!
//! A tick is read as digits of [`DIGIT_BITS`] bits. An event sits at the level of the highest digit in which
//! its tick differs from the cursor, in the slot for its own digit there. The first occupied bucket
//! is therefore the earliest, and opening one above level 0 spreads it over the levels below.

use std::mem;

use crate::event::Event;

const DIGIT_BITS: u32 = 8;
const SLOTS: usize = 1 << DIGIT_BITS;
const BUCKETS: usize = SLOTS * u64::BITS.div_ceil(DIGIT_BITS) as usize;
/// Events per chunk. Chunks are pooled, so the next one written is usually still in cache.
const CHUNK: usize = 32;

/// The events are all `Some`: the option is free, and lets the front move them out in any order.
pub(super) type Chunk<P> = Vec<Option<Event<P>>>;

/// Maps times to ticks. Any monotone map is correct; a good one is merely faster.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub ticks_per_time: f64,
}

/// Adding this rounds a float to a whole number in the low bits of its representation. Unlike a
/// cast it is one instruction, and it stays monotone for numbers of any size.
const ROUNDER: f64 = (1u64 << 52) as f64;

impl Scale {
    /// A tick has two to this power positions.
    pub const STEP_BITS: u32 = 24;
    /// Everything is in one tick.
    pub const UNTUNED: Self = Self { ticks_per_time: 0.0 };

    #[inline(always)]
    pub fn tick(self, time: f64) -> u64 {
        (time * self.ticks_per_time + ROUNDER).to_bits()
    }

    /// Where `time` is, among the 256 ticks that end with `tick`.
    #[inline(always)]
    pub fn position(self, time: f64, tick: u64) -> u32 {
        let offset = time * self.ticks_per_time - (f64::from_bits(tick) - ROUNDER);
        // Written so that a NaN, from a tick at infinity, ends up at the top.
        let offset = if offset < 0.499_999 { offset } else { 0.499_999 };
        let offset = if offset > -255.0 { offset } else { -255.0 };
        (offset + (ROUNDER / (1 << Self::STEP_BITS) as f64 + 255.5)).to_bits() as u32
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
            scale: Scale::UNTUNED,
            cursor: Scale::UNTUNED.tick(0.0),
            filling: Vec::new(),
            full: Vec::new(),
            occupied: [0; BUCKETS / 64],
            spare: Vec::new(),
        }
    }

    /// A chunk with room for an event of `tick`, which must be above the cursor.
    #[inline(always)]
    pub fn chunk_for(&mut self, tick: u64) -> &mut Chunk<P> {
        let difference = tick ^ self.cursor;
        let bucket = if difference < (SLOTS * SLOTS) as u64 {
            let (near, far) = (tick as usize % SLOTS, SLOTS + tick as usize / SLOTS % SLOTS);
            std::hint::select_unpredictable(difference < SLOTS as u64, near, far)
        } else {
            let level = difference.ilog2() / DIGIT_BITS;
            level as usize * SLOTS + (tick >> (level * DIGIT_BITS)) as usize % SLOTS
        };
        if self.filling.get(bucket).is_some_and(|chunk| chunk.len() != chunk.capacity()) {
            &mut self.filling[bucket]
        } else {
            self.start_chunk(bucket)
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
            let first = self.cursor as usize % SLOTS / 64;
            let Some(word) = (first..BUCKETS / 64).find(|&word| self.occupied[word] != 0) else {
                return false;
            };
            let bucket = word * 64 + self.occupied[word].trailing_zeros() as usize;
            self.occupied[word] &= self.occupied[word] - 1;
            let shift = (bucket / SLOTS) as u32 * DIGIT_BITS;
            let higher_digits = self.cursor >> shift & !(SLOTS as u64 - 1);
            self.cursor = (higher_digits | (bucket % SLOTS) as u64) << shift;

            let mut chunk = mem::take(&mut self.filling[bucket]);
            loop {
                if shift > 0 {
                    self.spread(&mut chunk, open);
                } else {
                    open.append(&mut chunk);
                }
                self.spare.push(chunk);
                let Some(next) = self.full[bucket].pop() else { break };
                chunk = next;
            }
            if shift > 0 {
                // Its list can be long, and will not be needed again for a whole turn of the level.
                self.full[bucket] = Vec::new();
            }
        }
        true
    }

    fn spread(&mut self, chunk: &mut Chunk<P>, open: &mut Chunk<P>) {
        for event in chunk.drain(..) {
            let tick = self.scale.tick(event.as_ref().map_or(0.0, |event| event.key.time()));
            if tick > self.cursor { self.chunk_for(tick) } else { &mut *open }.push(event);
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
