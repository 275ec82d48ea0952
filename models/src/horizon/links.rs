//! Random long-range links on a ring.

use std::collections::HashSet;

use rand::RngExt;
use rand::seq::SliceRandom;
use warpline::Stream;

/// The small-world links that a ring has besides its own. Each kind takes a number from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Links {
    /// The ring alone.
    None,
    /// This many distinct random edges per site, always obeyed.
    Static(f64),
    /// Every site has one fixed random partner, and obeys it with this probability in each step.
    Checked(f64),
    /// This share of the sites are paired, and always obey.
    Fraction(f64),
}

pub(super) type Edge = (u32, u32);

/// About `per_site × sites` distinct edges that are not the ring's own.
pub(super) fn distinct_edges(sites: usize, per_site: f64, rng: &mut Stream) -> Vec<Edge> {
    let wanted = ((per_site * sites as f64).round() as usize).min(sites * (sites - 3) / 2);
    let (mut edges, mut seen) = (Vec::new(), HashSet::new());
    while edges.len() < wanted {
        let a = rng.random_range(0..sites);
        let b = (a + rng.random_range(2..sites - 1)) % sites;
        if seen.insert((a.min(b), a.max(b))) {
            edges.push((a as u32, b as u32));
        }
    }
    edges
}

/// Pairs up `share` of the sites at random.
pub(super) fn pairs(sites: usize, share: f64, rng: &mut Stream) -> Vec<Edge> {
    let mut order: Vec<u32> = (0..sites as u32).collect();
    order.shuffle(rng);
    order[..(share * sites as f64).round() as usize]
        .chunks_exact(2)
        .map(|pair| (pair[0], pair[1]))
        .collect()
}
