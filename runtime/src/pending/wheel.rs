//! Unsorted buckets for future ticks.
//!
//! A tick is read as digits of [`DIGIT_BITS`] bits. An event sits at the level of the highest digit in which
//! its tick differs from the cursor, in the bucket for its own digit there. The first occupied bucket
//! is therefore the earliest, and opening one above level 0 spreads it over the levels below.

use std::mem;

use super::tuning::Geometry;
use crate::event::Event;

const DIGIT_BITS: u32 = 9;
const DIGITS: usize = 1 << DIGIT_BITS;
const BUCKETS: usize = DIGITS * u64::BITS.div_ceil(DIGIT_BITS) as usize;
/// Events per chunk. Chunks are pooled, so the next one written is usually still in cache.
const CHUNK: usize = 32;

/// A few events, in no order.
pub(crate) type Chunk<P> = Vec<Event<P>>;

pub(super) struct Wheel<P> {
    /// The last tick opened. Every event in the wheel is in a later one.
    cursor: u64,
    len: usize,
    /// The chunk that each bucket is filling. Levels are allocated on first use.
    filling: Vec<Chunk<P>>,
    full: Vec<Vec<Chunk<P>>>,
    occupied: [u64; BUCKETS / 64],
    spare: Vec<Chunk<P>>,
}

/// Large events get short chunks, so that sparse buckets waste little.
pub(crate) fn new_chunk<P>() -> Chunk<P> {
    Vec::with_capacity((4096 / size_of::<Event<P>>()).clamp(1, CHUNK))
}

impl<P> Wheel<P> {
    pub fn new(cursor: u64) -> Self {
        Self {
            cursor,
            len: 0,
            filling: Vec::new(),
            full: Vec::new(),
            occupied: [0; BUCKETS / 64],
            spare: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn cursor(&self) -> u64 {
        self.cursor
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// `tick` must be above the cursor, or at it while a bucket is being spread.
    #[inline(always)]
    pub fn push(&mut self, tick: u64, event: Event<P>) {
        self.len += 1;
        let difference = tick ^ self.cursor;
        let bucket = if difference < (DIGITS * DIGITS) as u64 {
            let (near, far) = (tick as usize % DIGITS, DIGITS + tick as usize / DIGITS % DIGITS);
            std::hint::select_unpredictable(difference < DIGITS as u64, near, far)
        } else {
            let level = difference.ilog2() / DIGIT_BITS;
            level as usize * DIGITS + (tick >> (level * DIGIT_BITS)) as usize % DIGITS
        };
        match self.filling.get_mut(bucket) {
            Some(chunk) if chunk.len() != chunk.capacity() => chunk.push(event),
            _ => self.start_chunk(bucket).push(event),
        }
    }

    #[inline(never)]
    fn start_chunk(&mut self, bucket: usize) -> &mut Chunk<P> {
        if bucket >= self.filling.len() {
            let buckets = (bucket + 1).next_multiple_of(DIGITS);
            self.filling.resize_with(buckets, Vec::new);
            self.full.resize_with(buckets, Vec::new);
        }
        self.occupied[bucket / 64] |= 1 << (bucket % 64);
        let fresh = self.spare.pop().unwrap_or_else(new_chunk);
        let old = mem::replace(&mut self.filling[bucket], fresh);
        if !old.is_empty() {
            self.full[bucket].push(old);
        }
        &mut self.filling[bucket]
    }

    /// Keeps an emptied chunk for reuse.
    pub fn recycle(&mut self, chunk: Chunk<P>) {
        self.spare.push(chunk);
    }

    /// Moves the cursor to the next tick that has events, and has `open` empty their chunks.
    /// If there is none up to `last_tick`, it moves there.
    #[inline]
    pub fn advance(
        &mut self,
        last_tick: u64,
        geometry: Geometry,
        mut open: impl FnMut(&mut Chunk<P>),
    ) {
        loop {
            let Some((bucket, tick)) = self.first().filter(|&(_, tick)| tick <= last_tick) else {
                self.cursor = last_tick;
                return;
            };
            self.occupied[bucket / 64] &= !(1 << (bucket % 64));
            self.cursor = tick;

            let mut chunks = mem::take(&mut self.full[bucket]);
            let last = mem::take(&mut self.filling[bucket]);
            for mut chunk in chunks.drain(..).chain([last]) {
                self.len -= chunk.len();
                if bucket < DIGITS {
                    open(&mut chunk);
                } else {
                    // Those of the first tick go to the cursor's own bucket, which is opened next.
                    chunk
                        .drain(..)
                        .for_each(|event| self.push(geometry.tick(event.key.time()), event));
                }
                self.spare.push(chunk);
            }
            // A higher level's list can be long, and will not be needed again for a whole turn.
            if bucket < DIGITS {
                self.full[bucket] = chunks;
                return;
            }
        }
    }

    /// The first occupied bucket, and its first tick.
    #[inline]
    fn first(&self) -> Option<(usize, u64)> {
        let from = self.cursor as usize % DIGITS / 64;
        let word = (from..self.filling.len() / 64).find(|&word| self.occupied[word] != 0)?;
        let bucket = word * 64 + self.occupied[word].trailing_zeros() as usize;
        let shift = (bucket / DIGITS) as u32 * DIGIT_BITS;
        let higher_digits = self.cursor >> shift & !(DIGITS as u64 - 1);
        Some((bucket, (higher_digits | (bucket % DIGITS) as u64) << shift))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        self.filling.iter().chain(self.full.iter().flatten()).flatten()
    }

    /// Frees each chunk as its events are taken.
    pub fn into_events(self) -> impl Iterator<Item = Event<P>> {
        self.full.into_iter().flatten().chain(self.filling).flatten()
    }
}
