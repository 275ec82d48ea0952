//! What a portable does between its events.
//!
//! With extreme means that is millions of moves or missed calls. Past the first few they are drawn
//! in bulk, from the same distribution, so an event takes bounded time.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Poisson};
use warpline::{Context, LpId, Stream, Time};

use super::config::PcsConfig;
use super::portable::Portable;

/// Two random bits make a move, so one word makes this many.
const MAX_SINGLE_DRAWS: u64 = 32;
/// Counts beyond this are capped: they are no longer exact in an `f64`.
const MAX_POISSON_MEAN: f64 = 1e15;

/// Counts the arrivals of a Poisson process from `next` until `until`, and moves `next` past them.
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

#[cold]
fn poisson(expected: f64, rng: &mut Stream) -> u64 {
    Poisson::new(expected.min(MAX_POISSON_MEAN)).map_or(0, |poisson| rng.sample(poisson) as u64)
}

/// The cell that `moves` random steps on the torus lead to.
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

#[cold]
fn displacement(moves: u64, rng: &mut Stream) -> (i64, i64) {
    let mut half = |of| Binomial::new(of, 0.5).map_or(0, |binomial| rng.sample(binomial));
    let across = half(moves);
    let mut net = |steps| 2 * half(steps) as i64 - steps as i64;
    (net(across), net(moves - across))
}
