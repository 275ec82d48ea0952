//! The LPs' random streams.
//!
//! Each LP has a separate stream, which is made from the run's seed and the LP's id. So an LP draws
//! the same numbers whichever worker runs it, and whatever other LPs draw.

use std::convert::Infallible;

use rand::{Rng, RngExt, TryRng};
use rand_pcg::Pcg64Mcg;

use crate::base::LpId;

/// A stream of random numbers from a PCG generator, usable with any `rand` or `rand_distr` sampler.
///
/// The runtime gives one to each LP and restores it on rollback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream(Pcg64Mcg);

impl Stream {
    /// Returns stream number `index` of `seed`. LP `i` of a run gets `Stream::new(seed, i)`.
    pub fn new(seed: u64, index: u64) -> Self {
        let high = mix(mix(seed.wrapping_add(GOLDEN)).wrapping_add(index.wrapping_mul(GOLDEN)));
        let low = mix(high ^ seed.rotate_left(32) ^ GOLDEN);
        Self(Pcg64Mcg::new(u128::from(high) << 64 | u128::from(low)))
    }

    /// Draws uniformly from `[0, 1)`, as [`Context::uniform`](crate::Context::uniform) does.
    #[inline]
    pub fn draw_uniform(&mut self) -> f64 {
        self.random()
    }
}

/// An extra random stream for an LP. The LP keeps it in its state, and draws from it through
/// [`Context::substream`](crate::Context::substream).
///
/// A substream's values depend only on the run's seed, the LP and the substream's number, and not
/// on what is drawn from other streams. So two variants of a model can have the same arrivals, for
/// example, and differ in everything else.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Substream {
    stream: Stream,
    /// The seed that `stream` was made from, if `is_seeded` is set.
    seed: u64,
    is_seeded: bool,
    number: u32,
}

impl Substream {
    /// Returns the substream with this `number`. Use a different number for each purpose.
    pub fn new(number: u32) -> Self {
        Self { stream: Stream::new(0, 0), seed: 0, is_seeded: false, number }
    }

    /// Returns the stream. It is first made anew if it has never been seeded, or if the run has
    /// been given another `seed` since.
    #[inline]
    pub(super) fn seeded(&mut self, seed: u64, lp: LpId) -> &mut Stream {
        if !self.is_seeded || self.seed != seed {
            // No LP's id has bit 31 set, so this index differs from that of every LP's main stream.
            let index = u64::from(self.number) << 32 | 1 << 31 | u64::from(lp.0);
            (self.stream, self.seed, self.is_seeded) = (Stream::new(seed, index), seed, true);
        }
        &mut self.stream
    }
}

impl serde::Serialize for Stream {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let state = self.0.state();
        ((state >> 64) as u64, state as u64).serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Stream {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (high, low) = <(u64, u64)>::deserialize(deserializer)?;
        Ok(Self(Pcg64Mcg::new(u128::from(high) << 64 | u128::from(low))))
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

/// 2^64 divided by the golden ratio, which is the increment of SplitMix64.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit.
#[inline]
fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}
