//! A faster way to make exactly the draws of `rand_distr`'s exponential sampler, [`Exp1`].
//!
//! `Exp1` uses the *ziggurat* method, which covers the density with a stack of rectangles called
//! *layers*. A draw picks a layer and a point along its width. Usually the point is also within the
//! width of the next layer up, and is accepted at once. Only the rare other case calls `exp` or
//! `ln`.
//!
//! If `Exp1` is inlined whole, those calls make the compiler keep every float on the stack, which
//! delays the next event. So this file inlines only the usual case, and calls `Exp1` for the rest.

use std::convert::Infallible;
use std::sync::LazyLock;

use rand::{Rng, RngExt, TryRng};
use rand_distr::Exp1;

use super::stream::Stream;

const LAYERS: usize = 256;

/// The widths of the ziggurat's layers from the bottom up, followed by a 0.
pub(crate) struct Ziggurat([f64; LAYERS + 1]);

/// A generator that returns one chosen word, and after that only words with all bits set.
struct ScriptedRng(u64);

impl TryRng for ScriptedRng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|word| word as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(std::mem::replace(&mut self.0, u64::MAX))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.fill(u8::MAX);
        Ok(())
    }
}

impl Ziggurat {
    /// Returns the table, which is built on first use.
    ///
    /// The widths are private to `rand_distr`, so they are recovered from its draws. The least draw
    /// in a layer is exactly `fraction(0)` times the layer's width.
    #[inline]
    pub fn get() -> &'static Self {
        static WIDTHS: LazyLock<Ziggurat> = LazyLock::new(|| {
            let width =
                |layer: usize| ScriptedRng(layer as u64).sample::<f64, _>(Exp1) / fraction(0);
            Ziggurat(std::array::from_fn(|layer| if layer < LAYERS { width(layer) } else { 0.0 }))
        });
        &WIDTHS
    }

    /// Draws from the exponential distribution with mean 1.
    #[inline(always)]
    pub fn sample(&self, rng: &mut Stream) -> f64 {
        // Draw from a copy, so that in the rare case `Exp1` starts from the same word.
        let mut next = rng.clone();
        let word = next.next_u64();
        let layer = word as usize % LAYERS;
        let draw = fraction(word) * self.0[layer];
        if draw < self.0[layer + 1] {
            *rng = next;
            draw
        } else {
            sample_rare_case(rng)
        }
    }
}

/// A number in (0, 1), from the high bits of `word`.
#[inline(always)]
fn fraction(word: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | word >> 12) - (1.0 - f64::EPSILON / 2.0)
}

/// Makes the whole draw with [`Exp1`].
///
/// The C ABI tells other crates that this function cannot unwind. Otherwise a handler would keep
/// its numbers on the stack in case it did.
#[cold]
#[inline(never)]
extern "C" fn sample_rare_case(rng: &mut Stream) -> f64 {
    rng.sample(Exp1)
}

impl Stream {
    /// Draws from the exponential distribution with this mean, as
    /// [`Context::exponential`](crate::Context::exponential) does.
    #[inline]
    pub fn draw_exponential(&mut self, mean: f64) -> f64 {
        mean * Ziggurat::get().sample(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_draw_is_that_of_rand_distr() {
        let (mut ours, mut theirs) = (Stream::new(1, 2), Stream::new(1, 2));
        for _ in 0..2_000_000 {
            assert_eq!(Ziggurat::get().sample(&mut ours), theirs.sample::<f64, _>(Exp1));
        }
        assert_eq!(ours, theirs);
    }
}
