//! This module draws what happens to a portable phone between two of its events: the moves that it
//! makes while idle, and the calls that it misses while busy.
//!
//! With extreme parameters there can be millions of moves or missed calls between two events. Only
//! small numbers of them are drawn one at a time. Larger numbers are drawn in bulk from the same
//! distribution, so that handling an event takes bounded time.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Poisson};
use warpline::{Context, LpId, Stream, Time};

use super::config::PcsConfig;
use super::portable::Portable;

/// The most arrivals or moves that are drawn one at a time. A move takes two random bits, so one
/// 64-bit word is enough for this many moves.
const MAX_SINGLE_DRAWS: u64 = 32;
/// The cap on the expected number of arrivals in a bulk draw. Much larger counts are no longer
/// exact in an `f64`.
const MAX_POISSON_MEAN: f64 = 1e15;

/// Counts the arrivals of a Poisson process that come before `until`.
///
/// `mean` is the mean time between arrivals. On entry `next` is the time of the first arrival, and
/// on return it is the time of the first arrival that was not counted.
#[inline(always)]
pub(super) fn count_arrivals(
    next: &mut Time,
    until: Time,
    mean: f64,
    ctx: &mut Context<Portable>,
) -> u64 {
    let mut count = 0;
    while *next < until {
        count += 1;
        if count == MAX_SINGLE_DRAWS {
            count += poisson((until - *next) / mean, ctx.rng());
            *next = until;
        }
        *next = *next + ctx.exponential(mean);
    }
    count
}

/// Draws a count from the Poisson distribution with mean `expected`.
#[cold]
fn poisson(expected: f64, rng: &mut Stream) -> u64 {
    Poisson::new(expected.min(MAX_POISSON_MEAN)).map_or(0, |poisson| rng.sample(poisson) as u64)
}

/// Returns the cell that a portable reaches from cell `from` after `moves` random moves, each to
/// one of the four neighbours on the torus.
#[inline]
pub(super) fn random_walk(config: &PcsConfig, from: LpId, moves: u64, rng: &mut Stream) -> LpId {
    let (east, south) = if moves <= MAX_SINGLE_DRAWS {
        let bits = rng.next_u64();
        let step = |at: u64| [(1, 0), (-1, 0), (0, 1), (0, -1)][(bits >> (2 * at)) as usize % 4];
        (0..moves).map(step).fold((0, 0), |sum, step| (sum.0 + step.0, sum.1 + step.1))
    } else {
        displacement(moves, rng)
    };
    let wrap = |at: i64, size: usize| {
        if (at as usize) < size { at as usize } else { at.rem_euclid(size as i64) as usize }
    };
    let (id, width) = (from.index() as u32, config.width as u32);
    let (row, column) = (i64::from(id / width) + south, i64::from(id % width) + east);
    LpId::new(wrap(row, config.height) * config.width + wrap(column, config.width))
}

/// Draws the net distance east and the net distance south of `moves` random moves, in bulk. One
/// binomial draw splits the moves between the two axes, and one more for each axis splits that
/// axis's moves between its two directions.
#[cold]
fn displacement(moves: u64, rng: &mut Stream) -> (i64, i64) {
    let mut half = |of| Binomial::new(of, 0.5).map_or(0, |binomial| rng.sample(binomial));
    let across = half(moves);
    let mut net = |steps| 2 * half(steps) as i64 - steps as i64;
    (net(across), net(moves - across))
}
