//! Unsorted buckets for future ticks.
//!
//! A tick is read as digits of [`DIGIT_BITS`] bits. An event sits at the level of the highest digit in which
//! its tick differs from the cursor, in the bucket for its own digit there. The first occupied bucket
//! is therefore the earliest, and opening one above level 0 spreads it over the levels below.

use std::mem;

use super::deal::deal;
use super::tuning::Geometry;
use crate::event::Event;
use crate::memory::growth;
use crate::placement::cache::prefetch;

const DIGIT_BITS: u32 = 9;
const DIGITS: usize = 1 << DIGIT_BITS;
const BUCKETS: usize = DIGITS * u64::BITS.div_ceil(DIGIT_BITS) as usize;
/// Events per chunk. Chunks are pooled, so the next one written is usually still in cache.
const CHUNK: usize = 32;
const NEWEST_BYTES: usize = 8192;

/// A few events, in no order.
pub(crate) type Chunk<P> = Vec<Event<P>>;

pub(super) struct Wheel<P> {
    /// The last tick opened. Every event in the wheel is in a later one.
    cursor: u64,
    /// The events in buckets.
    len: usize,
    /// The newest events, which are put in their buckets many at a time.
    newest: Chunk<P>,
    /// The chunk that each bucket is filling. Levels are allocated on first use.
    filling: Vec<Chunk<P>>,
    full: Vec<Vec<Chunk<P>>>,
    occupied: [u64; BUCKETS / 64],
    spare: Vec<Chunk<P>>,
}

/// Large events get short chunks, so that sparse buckets waste little.
pub(crate) fn new_chunk<P>() -> Chunk<P> {
    let events = (4096 / size_of::<Event<P>>()).clamp(1, CHUNK);
    growth::take(events * size_of::<Event<P>>(), || Vec::with_capacity(events))
}

impl<P> Wheel<P> {
    pub fn new(cursor: u64) -> Self {
        Self {
            cursor,
            len: 0,
            newest: Vec::new(),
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
        self.len + self.newest.len()
    }

    /// The event's tick must be above the cursor.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>, geometry: &Geometry) {
        if self.newest.len() == self.newest.capacity() {
            std::hint::cold_path();
            self.place_newest(*geometry);
        }
        self.newest.push(event);
    }

    #[inline(never)]
    fn place_newest(&mut self, geometry: Geometry) {
        let mut newest = mem::take(&mut self.newest);
        self.place_all(&mut newest, geometry);
        newest.reserve_exact((NEWEST_BYTES / size_of::<Event<P>>()).max(1));
        self.newest = newest;
    }

    #[inline(never)]
    fn place_all(&mut self, events: &mut Chunk<P>, geometry: Geometry) {
        let cursor = self.cursor;
        self.len += events.len();
        deal(events, self, |wheel, event| wheel.chunk_for(geometry.tick(event.key.time()), cursor));
    }

    /// A chunk with room for an event of `tick`.
    #[inline(always)]
    fn chunk_for(&mut self, tick: u64, cursor: u64) -> &mut Chunk<P> {
        let difference = tick ^ cursor;
        let bucket = if difference < (DIGITS * DIGITS) as u64 {
            let (near, far) = (tick as usize % DIGITS, DIGITS + tick as usize / DIGITS % DIGITS);
            std::hint::select_unpredictable(difference < DIGITS as u64, near, far)
        } else {
            let level = difference.ilog2() / DIGIT_BITS;
            level as usize * DIGITS + (tick >> (level * DIGIT_BITS)) as usize % DIGITS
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
            let buckets = (bucket + 1).next_multiple_of(DIGITS);
            self.filling.resize_with(buckets, Vec::new);
            self.full.resize_with(buckets, Vec::new);
        }
        self.occupied[bucket / 64] |= 1 << (bucket % 64);
        let fresh = self.spare.pop().unwrap_or_else(new_chunk);
        let old = mem::replace(&mut self.filling[bucket], fresh);
        if !old.is_empty() {
            growth::push(&mut self.full[bucket], old);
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
        if !self.newest.is_empty() {
            self.place_newest(geometry);
        }
        loop {
            let Some((bucket, tick)) = self.first().filter(|&(_, tick)| tick <= last_tick) else {
                self.cursor = last_tick;
                return;
            };
            self.occupied[bucket / 64] &= !(1 << (bucket % 64));
            self.cursor = tick;

            let mut chunks = mem::take(&mut self.full[bucket]);
            let last = mem::take(&mut self.filling[bucket]);
            chunks.iter().take(CHUNK).for_each(|chunk| prefetch(chunk.as_ptr()));
            for mut chunk in chunks.drain(..).chain([last]) {
                self.len -= chunk.len();
                if bucket < DIGITS {
                    open(&mut chunk);
                } else {
                    // Those of the first tick go to the cursor's own bucket, which is opened next.
                    self.place_all(&mut chunk, geometry);
                }
                growth::push(&mut self.spare, chunk);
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
        self.filling.iter().chain(self.full.iter().flatten()).chain([&self.newest]).flatten()
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Chunk<P>> {
        self.full.into_iter().flatten().chain(self.filling).chain([self.newest])
    }
}
