//! This module applies the conservative update rule to a ring of sites. Each site holds a virtual
//! time, and advances in a step only if none of its neighbours is behind it.
//!
//! Whether a site may advance is as good as random, so a branch on it would often be mispredicted.
//! A step instead compares whole *blocks* of 64 sites with vector instructions, which yields a bit
//! mask for each block. The step then clears the bits of the sites that a long-range link holds
//! back, and visits only the bits that remain set. Those are about a quarter of the sites.

use rand::RngExt;
use warpline::Stream;

use super::links::{self, Edge};
use super::minima::{self, BLOCK};
use super::{Links, MAX_SITES};
use crate::parameter::{ParameterError, share, within};

/// The number of steps between calls of [`Ring::recentre`], which rebuilds the running sums before
/// rounding errors can build up in them.
const RECENTRE_EVERY: u32 = 256;
/// The number of blocks that [`Ring::check_partners`] handles in one batch.
const BLOCKS_PER_BATCH: usize = 64;

/// One ring of sites, each of which advances only while no neighbour is behind it.
#[derive(Clone, Debug)]
pub struct Ring {
    sites: usize,
    /// The sites' times, with site `i` at index `i + 1`. A copy of the last site's time comes
    /// before them and a copy of the first site's time comes after them, so that comparisons need
    /// not wrap around. The end is padded to complete the last block.
    times: Vec<f64>,
    /// One mask for each block, with a bit set for each site that may advance in this step.
    may_advance: Vec<u64>,
    /// The links that are obeyed in every step, from [`Links::Static`] or [`Links::Fraction`].
    edges: Vec<Edge>,
    /// Each site's partner under [`Links::Checked`], and otherwise empty. With an odd number of
    /// sites, one site is its own partner.
    partners: Vec<u32>,
    /// The probability that a site compares its time with its partner's in a step.
    check_probability: f64,
    rng: Stream,
    /// The running sum of the sites' times. Together with `sum_of_squares`, it gives the width
    /// without a pass over all sites.
    sum: f64,
    sum_of_squares: f64,
    steps_since_recentring: u32,
}

impl Ring {
    /// Estimates the peak memory of a ring, in bytes. Static links need the most memory while they
    /// are being drawn, because they are then also kept in a set.
    pub fn most_bytes(sites: usize, links: Links) -> usize {
        let for_links = match links {
            Links::None => 0.0,
            Links::Static(per_site) => 72.0 * per_site.clamp(0.0, 1.0),
            _ => 12.0,
        };
        sites * (9 + for_links as usize)
    }

    /// Creates a ring in which all sites are at time 0.
    ///
    /// # Errors
    /// Fails if there are fewer than 3 sites or more than [`MAX_SITES`], or if the number in
    /// `links` is not from 0 to 1.
    pub fn new(sites: usize, links: Links, mut rng: Stream) -> Result<Self, ParameterError> {
        within("sites", sites, 3..=MAX_SITES)?;
        let (mut edges, mut partners, mut check_probability) = (Vec::new(), Vec::new(), 0.0);
        if let Links::Static(p) | Links::Checked(p) | Links::Fraction(p) = links {
            share("p", p)?;
        }
        match links {
            Links::None => {}
            Links::Static(p) => edges = links::distinct_edges(sites, p, &mut rng),
            Links::Fraction(p) => edges = links::pairs(sites, p, &mut rng),
            Links::Checked(p) => {
                (partners, check_probability) = ((0..sites as u32).collect(), p);
                links::pairs(sites, 1.0, &mut rng)
                    .into_iter()
                    .for_each(|(a, b)| partners.swap(a as usize, b as usize));
            }
        }
        let blocks = sites.div_ceil(BLOCK);
        Ok(Self {
            sites,
            times: vec![0.0; blocks * BLOCK + 2],
            may_advance: vec![0; blocks],
            edges,
            partners,
            check_probability,
            rng,
            sum: 0.0,
            sum_of_squares: 0.0,
            steps_since_recentring: 0,
        })
    }

    /// Takes one step, and returns the fraction of the sites that advanced. Each site that advances
    /// adds an exponential amount with mean 1 to its time.
    pub fn step(&mut self) -> f64 {
        self.find_local_minima();
        self.check_edges();
        self.check_partners();
        let advanced: u32 = self.may_advance.iter().map(|mask| mask.count_ones()).sum();
        let mut rng = self.rng.clone();
        let (mut sum, mut sum_of_squares) = (self.sum, self.sum_of_squares);
        for (block, &mask) in
            self.times[1..].as_chunks_mut::<BLOCK>().0.iter_mut().zip(&self.may_advance)
        {
            for bit in set_bits(mask) {
                let (time, gain) = (&mut block[bit], rng.draw_exponential(1.0));
                sum += gain;
                sum_of_squares += gain * (2.0 * *time + gain);
                *time += gain;
            }
        }
        (self.rng, self.sum, self.sum_of_squares) = (rng, sum, sum_of_squares);
        self.steps_since_recentring += 1;
        if self.steps_since_recentring == RECENTRE_EVERY {
            self.recentre();
        }
        f64::from(advanced) / self.sites as f64
    }

    /// Returns the variance of the sites' times.
    pub fn width_squared(&self) -> f64 {
        let sites = self.sites as f64;
        self.sum_of_squares / sites - (self.sum / sites).powi(2)
    }

    /// Returns the sites' times in ring order. A common offset, which changes as the ring runs, has
    /// been subtracted from all of them.
    pub fn profile(&self) -> &[f64] {
        &self.times[1..=self.sites]
    }

    /// Sets `may_advance` to the sites that are not ahead of either adjacent site.
    fn find_local_minima(&mut self) {
        (self.times[0], self.times[self.sites + 1]) = (self.times[self.sites], self.times[1]);
        minima::find(&self.times, &mut self.may_advance);
        let padding = self.may_advance.len() * BLOCK - self.sites;
        self.may_advance[(self.sites - 1) / BLOCK] &= u64::MAX >> padding;
    }

    /// Stops every site that is ahead of the site at the other end of one of its `edges`.
    fn check_edges(&mut self) {
        for &(a, b) in &self.edges {
            stop_if_ahead(&self.times, &mut self.may_advance, a, b);
            stop_if_ahead(&self.times, &mut self.may_advance, b, a);
        }
    }

    /// Lets each site that may still advance check its partner, with probability
    /// `check_probability`, and stops the site if it is ahead.
    ///
    /// Each batch first lists the sites that check, and only then reads their partners' times, so
    /// that the cache misses of those reads overlap.
    fn check_partners(&mut self) {
        if self.partners.is_empty() {
            return;
        }
        let (mut rng, mut checking) = (self.rng.clone(), [0; BLOCKS_PER_BATCH * BLOCK]);
        for first in (0..self.may_advance.len()).step_by(BLOCKS_PER_BATCH) {
            let mut count = 0;
            for (block, &mask) in (first..).zip(&self.may_advance[first..]).take(BLOCKS_PER_BATCH) {
                for bit in set_bits(mask) {
                    // The site is always written, but stays in the list only if `count` moves on.
                    checking[count] = (block * BLOCK + bit) as u32;
                    count += usize::from(rng.random::<f64>() < self.check_probability);
                }
            }
            for &site in &checking[..count] {
                stop_if_ahead(
                    &self.times,
                    &mut self.may_advance,
                    site,
                    self.partners[site as usize],
                );
            }
        }
        self.rng = rng;
    }

    /// Subtracts the mean time from every site, and recomputes the running sums.
    fn recentre(&mut self) {
        let mean = self.sum / self.sites as f64;
        self.times[1..=self.sites].iter_mut().for_each(|time| *time -= mean);
        self.sum = self.profile().iter().sum();
        self.sum_of_squares = self.profile().iter().map(|time| time * time).sum();
        self.steps_since_recentring = 0;
    }
}

/// Clears the bit of `site` in `may_advance` if `site` is ahead of `other`. `times` has site 0 at
/// index 1.
#[inline]
fn stop_if_ahead(times: &[f64], may_advance: &mut [u64], site: u32, other: u32) {
    let (site, other) = (site as usize, other as usize);
    may_advance[site / BLOCK] &= !(u64::from(times[site + 1] > times[other + 1]) << (site % BLOCK));
}

/// Yields the positions of the bits that are set in `mask`, lowest first.
#[inline]
fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then_some(mask.trailing_zeros() as usize % BLOCK);
        mask &= mask.wrapping_sub(1);
        bit
    })
}

#[cfg(test)]
mod tests {
    use rand_distr::Exp1;

    use super::*;

    #[test]
    fn partners_are_checked_as_if_one_site_at_a_time() {
        // In the first step every site is a local minimum, so with p = 1 the list of checking sites
        // is filled to its capacity.
        for (sites, p) in [(5, 0.5), (4096, 1.0), (4097, 1.0), (10_000, 0.1)] {
            let mut ring = Ring::new(sites, Links::Checked(p), Stream::new(1, 0)).unwrap();
            for _ in 0..20 {
                ring.find_local_minima();
                let (mut expected, mut rng) = (ring.may_advance.clone(), ring.rng.clone());
                for (site, &partner) in ring.partners.iter().enumerate() {
                    let (mask, bit) = (&mut expected[site / BLOCK], 1 << (site % BLOCK));
                    let checks = *mask & bit != 0 && rng.random::<f64>() < p;
                    if checks && ring.profile()[site] > ring.profile()[partner as usize] {
                        *mask ^= bit;
                    }
                }
                ring.check_partners();
                assert_eq!((&ring.may_advance, &ring.rng), (&expected, &rng));
                ring.step();
            }
        }
    }

    #[test]
    fn the_kernel_follows_the_rule_as_written() {
        for sites in [3, 63, 64, 65, 200] {
            let mut ring = Ring::new(sites, Links::Static(0.1), Stream::new(1, 0)).unwrap();
            let (mut times, mut rng) = (vec![0.0f64; sites], ring.rng.clone());
            for _ in 0..600 {
                let old = times.clone();
                for (site, time) in times.iter_mut().enumerate() {
                    let linked = ring
                        .edges
                        .iter()
                        .flat_map(|&(a, b)| [(a, b), (b, a)])
                        .filter(|edge| edge.0 as usize == site);
                    let mut neighbours = linked
                        .map(|edge| edge.1 as usize)
                        .chain([(site + 1) % sites, (site + sites - 1) % sites]);
                    if neighbours.all(|other| old[site] <= old[other]) {
                        *time += rng.sample::<f64, _>(Exp1);
                    }
                }
                ring.step();
            }
            let mean = times.iter().sum::<f64>() / sites as f64;
            let variance =
                times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / sites as f64;
            assert!((ring.width_squared() - variance).abs() < 1e-8, "{sites} sites");
        }
    }
}
