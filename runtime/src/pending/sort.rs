//! Sorts the words of one tick, in linear time when the events are spread evenly over it.
//!
//! A word is a position above an index. Within one tick the positions differ only in their low
//! [`Scale::STEP_BITS`] bits.

use super::wheel::Scale;

const FEWEST_FOR_RADIX: usize = 20;
const MOST_DIGIT_BITS: u32 = 8;

#[derive(Default)]
pub(super) struct Sorter {
    scratch: Vec<u64>,
}

impl Sorter {
    /// Returns true if two words may have the same position.
    #[inline]
    pub fn sort(&mut self, words: &mut [u64]) -> bool {
        match words.len() {
            ..FEWEST_FOR_RADIX => words.sort_unstable(),
            FEWEST_FOR_RADIX..48 => self.presort::<32>(words),
            48..192 => self.presort::<64>(words),
            192..768 => self.presort::<128>(words),
            _ => self.presort::<{ 1 << MOST_DIGIT_BITS }>(words),
        }
        finish(words)
    }

    /// A radix sort on the two leading digits, which leaves few words out of place.
    fn presort<const BASE: usize>(&mut self, words: &mut [u64]) {
        let high_shift = 32 + Scale::STEP_BITS - BASE.ilog2();
        let high = |word: u64| (word >> high_shift) as usize % BASE;
        let low = |word: u64| (word >> (high_shift - BASE.ilog2())) as usize % BASE;

        // The two digits' counts lie side by side, so that one pass sums both.
        let mut counts = [[0u32; 2]; BASE];
        for &word in &*words {
            counts[low(word)][0] += 1;
            counts[high(word)][1] += 1;
        }
        let mut sums = [0; 2];
        for count in &mut counts {
            (*count, sums) = (sums, [sums[0] + count[0], sums[1] + count[1]]);
        }

        if self.scratch.len() < words.len() {
            self.scratch.resize(words.len(), 0);
        }
        let scratch = &mut self.scratch[..words.len()];
        for &word in &*words {
            let next = &mut counts[low(word)][0];
            scratch[*next as usize] = word;
            *next += 1;
        }
        for &word in &*scratch {
            let next = &mut counts[high(word)][1];
            words[*next as usize] = word;
            *next += 1;
        }
    }
}

/// An insertion sort that gives way to an O(n log n) one if the words are far from sorted.
#[inline]
fn finish(words: &mut [u64]) -> bool {
    let (mut tied, mut moves_left) = (false, 2 * words.len());
    let mut from = 0;
    while let Some(offset) =
        words[from..].windows(2).position(|pair| pair[0] | 0xffff_ffff >= pair[1])
    {
        from += offset + 1;
        let (word, mut at) = (words[from], from);
        while at > 0 && words[at - 1] | 0xffff_ffff >= word {
            if moves_left == 0 {
                words[at] = word;
                words.sort_unstable();
                return true;
            }
            tied |= words[at - 1] >> 32 == word >> 32;
            words[at] = words[at - 1];
            (at, moves_left) = (at - 1, moves_left - 1);
        }
        words[at] = word;
    }
    tied
}
