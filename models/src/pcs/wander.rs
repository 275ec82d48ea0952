//! What a portable does between its events.
//!
//! With extreme means that is millions of moves or missed calls. Past the first few they are drawn
//! in bulk, from the same distribution, so an event takes bounded time.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Poisson};
use warpline::{Context, LpId, Stream, Time};

use super::{PcsConfig, Portable};

/// Two random bits make a move, so one word makes this many.
const ONE_BY_ONE: u64 = 32;
/// Counts beyond this are capped: they are no longer exact in an `f64`.
const MOST_EXPECTED: f64 = 1e15;

/// Counts the arrivals of a Poisson process from `next` until `until`, and moves `next` past them.
#[inline]
pub(super) fn arrivals(
    next: &mut Time,
    until: Time,
    mean: f64,
    ctx: &mut Context<Portable>,
) -> u64 {
    let mut count = 0;
    while *next < until {
        count += 1;
        if count == ONE_BY_ONE {
            count += poisson((until - *next) / mean, ctx.rng());
            *next = until;
        }
        *next = *next + ctx.exponential(mean);
    }
    count
}

#[cold]
fn poisson(expected: f64, rng: &mut Stream) -> u64 {
    Poisson::new(expected.min(MOST_EXPECTED)).map_or(0, |poisson| rng.sample(poisson) as u64)
}

/// The cell that `moves` random steps on the torus lead to.
pub(super) fn walk(config: &PcsConfig, moves: u64, ctx: &mut Context<Portable>) -> LpId {
    let (across, east, south) = if moves <= ONE_BY_ONE {
        let (bits, used) = (ctx.rng().next_u64(), (1u64 << moves) - 1);
        let (is_across, forward) = (bits & used, (bits >> ONE_BY_ONE) & used);
        let count = |mask: u64| u64::from(mask.count_ones());
        (count(is_across), count(is_across & forward), count(!is_across & forward))
    } else {
        let mut half = |of| Binomial::new(of, 0.5).map_or(0, |binomial| ctx.rng().sample(binomial));
        let across = half(moves);
        (across, half(across), half(moves - across))
    };
    let shift = |from: usize, forward: u64, steps: u64, size: usize| {
        (from as i64 + 2 * forward as i64 - steps as i64).rem_euclid(size as i64) as usize
    };
    let (row, column) = (ctx.lp().index() / config.width, ctx.lp().index() % config.width);
    let row = shift(row, south, moves - across, config.height);
    LpId::new(row * config.width + shift(column, east, across, config.width))
}
