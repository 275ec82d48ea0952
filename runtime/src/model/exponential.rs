//! The exponential sampler of `rand_distr`, with its usual case apart from the rest.
//!
//! The draws are exactly those of [`Exp1`]. Inlined whole, its rare calls of `exp` and `ln` make the
//! compiler keep every float on the stack, in the middle of what the next event has to wait for.

use std::convert::Infallible;
use std::sync::LazyLock;

use rand::{Rng, RngExt, TryRng};
use rand_distr::Exp1;

use super::stream::Stream;

const LAYERS: usize = 256;

/// The widths of the ziggurat's layers, and 0.
pub(crate) struct Ziggurat([f64; LAYERS + 1]);

/// Gives one word, and then only ones.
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
    /// The widths are private to the sampler, but its least draw in a layer is an exact fraction of one.
    #[inline]
    pub fn get() -> &'static Self {
        static WIDTHS: LazyLock<Ziggurat> = LazyLock::new(|| {
            let width =
                |layer: usize| ScriptedRng(layer as u64).sample::<f64, _>(Exp1) / fraction(0);
            Ziggurat(std::array::from_fn(|layer| if layer < LAYERS { width(layer) } else { 0.0 }))
        });
        &WIDTHS
    }

    #[inline(always)]
    pub fn sample(&self, rng: &mut Stream) -> f64 {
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

/// The ABI tells other crates that it cannot unwind, or a handler would keep its numbers on the stack in case it did.
#[cold]
#[inline(never)]
extern "C" fn sample_rare_case(rng: &mut Stream) -> f64 {
    rng.sample(Exp1)
}

impl Stream {
    /// Draws as [`Context::exponential`](crate::Context::exponential) does.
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
