//! Each LP's random numbers.

use std::convert::Infallible;

use rand::{Rng, TryRng};
use rand_pcg::Pcg64Mcg;

/// A PCG stream, usable with any `rand` or `rand_distr` sampler.
///
/// The runtime gives one to each LP and restores it on rollback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream(Pcg64Mcg);

impl Stream {
    /// Stream number `index` of `seed`. LP `i` of a run gets `Stream::new(seed, i)`.
    pub fn new(seed: u64, index: u64) -> Self {
        let high = mix(mix(seed.wrapping_add(GOLDEN)).wrapping_add(index.wrapping_mul(GOLDEN)));
        let low = mix(high ^ seed.rotate_left(32) ^ GOLDEN);
        Self(Pcg64Mcg::new(u128::from(high) << 64 | u128::from(low)))
    }
}

impl TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0.next_u32())
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit.
#[inline]
fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}
