//! The part of the wheel for events that are many buckets away. It is a hierarchical timing wheel
//! whose unit is a *block* of buckets.
//!
//! Events are kept in *bins*, which are arranged in levels. A bin at level 0 holds one block, and a
//! bin at each higher level spans as many blocks as the whole level below it.
//!
//! A block's number is read as digits of [`DIGIT_BITS`] bits. An event's level is the position of
//! the highest digit in which its block differs from the cursor, and the block's digit at that
//! position picks the bin. So the first occupied bin always holds the earliest events. When a bin
//! above level 0 is opened, its events spread over the levels below.

use std::mem;

use super::chunks::{Chunk, Pool};

const DIGIT_BITS: u32 = 9;
/// The number of values that a digit can have, and so the number of bins in a level.
const DIGITS: usize = 1 << DIGIT_BITS;
/// The number of bins in all levels together.
const BINS: usize = DIGITS * u64::BITS.div_ceil(DIGIT_BITS) as usize;

/// The events of all buckets that are not near. Bins are indexed by level, and then by digit.
pub(super) struct FarBuckets<P> {
    /// The last block that was opened or skipped. Every event here is in a later block.
    cursor: u64,
    /// For each bin, the chunk that is being filled. Levels are allocated on first use.
    filling: Vec<Chunk<P>>,
    /// For each bin, the chunks that are already full.
    full: Vec<Vec<Chunk<P>>>,
    /// One bit for each bin, which is set if the bin has events.
    occupied: [u64; BINS / 64],
}

impl<P> FarBuckets<P> {
    pub fn new(cursor: u64) -> Self {
        Self { cursor, filling: Vec::new(), full: Vec::new(), occupied: [0; BINS / 64] }
    }

    /// Returns a chunk with room for an event of `block`, which must be after the cursor.
    #[inline]
    pub fn chunk_for(&mut self, block: u64, pool: &mut Pool<P>) -> &mut Chunk<P> {
        let level = (block ^ self.cursor).ilog2() / DIGIT_BITS;
        let bin = level as usize * DIGITS + (block >> (level * DIGIT_BITS)) as usize % DIGITS;
        if self.filling.get(bin).is_none_or(|chunk| chunk.len() == chunk.capacity()) {
            self.start_chunk(bin, pool);
        }
        &mut self.filling[bin]
    }

    #[cold]
    fn start_chunk(&mut self, bin: usize, pool: &mut Pool<P>) {
        if bin >= self.filling.len() {
            let bins = (bin + 1).next_multiple_of(DIGITS);
            self.filling.resize_with(bins, Vec::new);
            self.full.resize_with(bins, Vec::new);
        }
        self.occupied[bin / 64] |= 1 << (bin % 64);
        pool.renew(&mut self.filling[bin], &mut self.full[bin]);
    }

    /// The block at which the first occupied bin begins.
    pub fn first_block(&self) -> Option<u64> {
        self.first().map(|(_, block)| block)
    }

    /// Moves the cursor to the block at which the first occupied bin begins, and returns that block
    /// and the bin's chunks. The chunks may also hold events of later blocks, which the caller must
    /// put back.
    ///
    /// If no occupied bin begins at or before `last_block`, this moves the cursor to `last_block`
    /// and returns `None`.
    pub fn open_first(&mut self, last_block: u64) -> Option<(u64, Vec<Chunk<P>>)> {
        let first = self.first().filter(|&(_, block)| block <= last_block);
        self.cursor = first.map_or(last_block, |(_, block)| block);
        let (bin, block) = first?;
        self.occupied[bin / 64] &= !(1 << (bin % 64));
        let mut chunks = mem::take(&mut self.full[bin]);
        chunks.push(mem::take(&mut self.filling[bin]));
        Some((block, chunks))
    }

    /// The first occupied bin, and the block at which it begins.
    fn first(&self) -> Option<(usize, u64)> {
        let word = (0..self.filling.len() / 64).find(|&word| self.occupied[word] != 0)?;
        let bin = word * 64 + self.occupied[word].trailing_zeros() as usize;
        let shift = (bin / DIGITS) as u32 * DIGIT_BITS;
        let higher_digits = self.cursor >> shift & !(DIGITS as u64 - 1);
        Some((bin, (higher_digits | (bin % DIGITS) as u64) << shift))
    }

    pub fn chunks(&self) -> impl Iterator<Item = &Chunk<P>> {
        self.filling.iter().chain(self.full.iter().flatten())
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Chunk<P>> {
        self.full.into_iter().flatten().chain(self.filling)
    }
}
