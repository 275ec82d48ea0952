//! This benchmark times one step of [`Ring`], which finds the sites that may advance with bit
//! masks, against the same rule written as a plain loop with a branch for each site.
//!
//! The rule is that a site advances its time only if neither adjacent site is behind it.

use criterion::{Criterion, Throughput};
use warpline::Stream;
use warpline_models::horizon::{Links, Ring};

const SITES: usize = 100_000;
/// The number of steps taken before timing starts. At first all times are equal, so every site
/// advances, which is not typical.
const SETTLING_STEPS: usize = 200;

/// Takes one step with a plain loop, and returns the number of sites that advanced.
///
/// To be a fair baseline, the loop updates the times in place, needs no copy and no remainder
/// operation, and draws from the same sampler as [`Ring`].
fn plain_step(times: &mut [f64], rng: &mut Stream) -> usize {
    let (first, mut left, mut advanced) = (times[0], times[SITES - 1], 0);
    for site in 0..SITES {
        let (own, right) = (times[site], times.get(site + 1).copied().unwrap_or(first));
        if own <= left && own <= right {
            times[site] += rng.draw_exponential(1.0);
            advanced += 1;
        }
        left = own;
    }
    advanced
}

fn main() {
    let mut ring = Ring::new(SITES, Links::None, Stream::new(1, 0)).expect("the size is in range");
    let (mut times, mut rng) = (vec![0.0; SITES], Stream::new(1, 0));
    for _ in 0..SETTLING_STEPS {
        ring.step();
        plain_step(&mut times, &mut rng);
    }
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("ring");
    group.throughput(Throughput::Elements(SITES as u64));
    group.bench_function("kernel", |bench| bench.iter(|| ring.step()));
    group.bench_function("plain loop", |bench| bench.iter(|| plain_step(&mut times, &mut rng)));
}
