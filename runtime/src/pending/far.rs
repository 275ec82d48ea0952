//! A hierarchical timing wheel for the events that are many ticks away. It counts in *blocks* of ticks.
//!
//! A block's number is read as digits of [`DIGIT_BITS`] bits. An event sits at the level of the highest digit
//! in which its block differs from the cursor, in the bucket for its own digit there. The first occupied
//! bucket is therefore the earliest, and opening one above level 0 spreads it over the levels below.

use std::mem;

use super::chunks::{Chunk, Pool};

const DIGIT_BITS: u32 = 9;
const DIGITS: usize = 1 << DIGIT_BITS;
const BINS: usize = DIGITS * u64::BITS.div_ceil(DIGIT_BITS) as usize;

pub(super) struct FarBuckets<P> {
    /// The last block opened. Every event here is in a later one.
    cursor: u64,
    /// The chunk that each bucket is filling, and those that it has filled. Levels are allocated on first use.
    filling: Vec<Chunk<P>>,
    full: Vec<Vec<Chunk<P>>>,
    occupied: [u64; BINS / 64],
}

impl<P> FarBuckets<P> {
    pub fn new(cursor: u64) -> Self {
        Self { cursor, filling: Vec::new(), full: Vec::new(), occupied: [0; BINS / 64] }
    }

    /// A chunk with room for an event of `block`, which must be after the cursor.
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

    /// The block at which the first occupied bucket begins.
    pub fn first_block(&self) -> Option<u64> {
        self.first().map(|(_, block)| block)
    }

    /// Moves the cursor to the block at which the first occupied bucket begins, and returns that block and
    /// the bucket's chunks. The caller must put back the events of later blocks. If no bucket begins by
    /// `last_block`, the cursor moves there.
    pub fn open_first(&mut self, last_block: u64) -> Option<(u64, Vec<Chunk<P>>)> {
        let first = self.first().filter(|&(_, block)| block <= last_block);
        self.cursor = first.map_or(last_block, |(_, block)| block);
        let (bin, block) = first?;
        self.occupied[bin / 64] &= !(1 << (bin % 64));
        let mut chunks = mem::take(&mut self.full[bin]);
        chunks.push(mem::take(&mut self.filling[bin]));
        Some((block, chunks))
    }

    /// The first occupied bucket, and the block at which it begins.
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
