//! This module draws random long-range links between the sites of a ring.
//!
//! A site on a plain ring has two neighbours. A few links to distant sites turn the ring into a
//! *small-world* network, in which every site is close to every other. A site *obeys* a link by not
//! advancing while the site at the other end is behind it.

use std::collections::HashSet;

use rand::RngExt;
use rand::seq::SliceRandom;
use warpline::Stream;

/// The small-world links that a ring has, in addition to the edges between adjacent sites.
///
/// A site that obeys a link does not advance while the site at the other end is behind it. The
/// number in each variant must be from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Links {
    /// The ring has no extra links.
    None,
    /// The ring has this many distinct random links per site, and sites always obey them.
    Static(f64),
    /// Every site has one fixed random partner. In each step, a site obeys the link to its partner
    /// with this probability.
    Checked(f64),
    /// This fraction of the sites are linked in random pairs, and always obey their links.
    Fraction(f64),
}

/// A link in both directions between two sites, given by their indices.
pub(super) type Edge = (u32, u32);

/// Draws about `per_site × sites` distinct edges, none of which joins adjacent sites of the ring. A
/// very small ring may have room for fewer.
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

/// Joins the fraction `share` of the sites in random pairs. No site is in more than one pair.
pub(super) fn pairs(sites: usize, share: f64, rng: &mut Stream) -> Vec<Edge> {
    let mut order: Vec<u32> = (0..sites as u32).collect();
    order.shuffle(rng);
    order[..(share * sites as f64).round() as usize]
        .chunks_exact(2)
        .map(|pair| (pair[0], pair[1]))
        .collect()
}
