//! This module measures the virtual time horizon of an optimistic simulator, which executes events
//! without waiting and rolls back those that ran too early.
//!
//! The model is that of Ziganurova and Shchur, "Local Virtual Times Analysis in PCS Model". A
//! *site* stands for a processor, and holds its virtual time. Each *step* has two parts:
//!
//! - Every site adds an exponential amount with mean 1 to its time.
//! - A random site is picked, k × N times, where N is the number of sites. With probability p, the
//!   picked site rolls back to the time of a random neighbour, if that time is lower.
//!
//! The number k is the step's *rollback depth*. Its mean b is set through the parameter
//! q = 1 / (1 + b), so a lower q means more rollbacks. The main results are the *velocity*, which
//! is the gain in the sites' mean time per step, and the *squared width*, which is the variance of
//! the sites' times.

use rand::RngExt;
use rand_distr::Binomial;
use warpline::Stream;

use super::ensemble::{curve, jackknife, mean, sample_steps};
use super::fit::threshold_law;
use super::links::distinct_edges;
use super::{Curve, Ensemble, MAX_SITES, MAX_STEPS, Measured};
use crate::parameter::{ParameterError, ParameterResult, require, share, within};

/// The values of q at which the threshold law is fitted. Ziganurova and Shchur fit the law between
/// their threshold and q = 0.33.
const FITTED_Q: [f64; 10] = [0.14, 0.16, 0.18, 0.20, 0.22, 0.24, 0.26, 0.28, 0.30, 0.32];

/// The graph that says which sites are neighbours.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lattice {
    /// A grid that wraps around at its edges, with this many sites in each row. Every site has four
    /// neighbours.
    Torus(usize),
    /// A ring, in which every site has two neighbours.
    Ring,
    /// A ring with extra edges between random sites: this many distinct edges per site.
    SmallWorld(f64),
}

impl Lattice {
    /// Returns the torus with exactly `sites` sites whose shape is nearest to a square.
    pub fn squarest_torus(sites: usize) -> Self {
        Self::Torus(
            (1..=sites.min(MAX_SITES).isqrt())
                .rfind(|&width| sites.is_multiple_of(width))
                .unwrap_or(1),
        )
    }
}

/// How each step's rollback depth k is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Depth {
    /// The depth is drawn from the exponential distribution with mean b = 1 / q - 1.
    Exponential,
    /// The depth is always b = 1 / q - 1.
    Fixed,
}

/// The parameters of the rollback model, and the length of each run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Optimistic {
    /// The number of sites.
    pub sites: usize,
    /// The graph that says which sites are neighbours.
    pub lattice: Lattice,
    /// The probability that a picked site rolls back, if the chosen neighbour is behind it.
    pub p: f64,
    /// The parameter that sets the mean rollback depth b, through q = 1 / (1 + b).
    pub q: f64,
    /// The rule for choosing each step's rollback depth.
    pub depth: Depth,
    /// The number of steps in each run.
    pub steps: u64,
}

/// The results of an ensemble of runs of the rollback model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OptimisticHorizon {
    /// The gain in the sites' mean time per step, in the steady state.
    pub velocity: Measured,
    /// The variance of the sites' times, in the steady state.
    pub width_squared: Measured,
    /// The sites' mean time against the step number.
    pub mean_time_by_step: Curve,
    /// The squared width against the step number.
    pub width_squared_by_step: Curve,
}

/// A fit of the threshold law, velocity = factor × (q - q_c)^ν, for q from 0.14 to 0.32.
///
/// The fit looks for q_c between -0.86 and 0.14. The fitted values are `None` if the best q_c is
/// at either end of that search. Their errors are statistical, and say nothing about whether the
/// law is right.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Threshold {
    /// The threshold q_c, at which the fitted velocity falls to zero.
    pub q_c: Option<Measured>,
    /// The exponent ν.
    pub nu: Option<Measured>,
    /// The constant factor of the law.
    pub factor: Option<Measured>,
    /// The velocities that were fitted, against q.
    pub velocity_by_q: Curve,
}

/// The memory that a run needs for each site at its peak, which comes while the lists of neighbours
/// are built.
const SITE_BYTES: usize = 80;

/// The results of one run. Journals store the fields by name, so they must not be renamed.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct OptimisticRun {
    /// The mean velocity over the steady state.
    velocity: f64,
    /// The mean squared width over the steady state.
    width_squared: f64,
    /// The sites' mean time at each sampled step.
    means: Vec<f64>,
    /// The squared width at each sampled step.
    widths: Vec<f64>,
}

impl Optimistic {
    /// Describes the model with exponentially distributed rollback depths.
    pub fn new(sites: usize, lattice: Lattice, p: f64, q: f64, steps: u64) -> Self {
        Self { sites, lattice, p, q, depth: Depth::Exponential, steps }
    }

    /// Makes the runs of `ensemble`, and averages them.
    ///
    /// # Errors
    /// Fails if a parameter is out of range.
    pub fn measure(&self, ensemble: &Ensemble) -> Result<OptimisticHorizon, ParameterError> {
        self.check()?;
        let runs = ensemble.map(self, ("sites", self.sites * SITE_BYTES), |mut rng| {
            Ok(self.run(self.q, ensemble, &mut rng))
        })?;
        let steps = || sample_steps(self.steps).into_iter().map(|step| step as f64);
        Ok(OptimisticHorizon {
            velocity: mean(&runs, |run| run.velocity),
            width_squared: mean(&runs, |run| run.width_squared),
            mean_time_by_step: curve(steps(), &runs, |run| &run.means),
            width_squared_by_step: curve(steps(), &runs, |run| &run.widths),
        })
    }

    /// Runs the model at ten fixed values of q in place of `self.q`, and fits the law that
    /// [`Threshold`] describes to the velocities.
    ///
    /// # Errors
    /// Fails if a parameter is out of range.
    pub fn fit_threshold(&self, ensemble: &Ensemble) -> Result<Threshold, ParameterError> {
        self.check()?;
        let runs =
            ensemble.map((self, FITTED_Q), ("sites", self.sites * SITE_BYTES), |mut rng| {
                Ok(FITTED_Q.map(|q| self.run(q, ensemble, &mut rng).velocity))
            })?;
        let [q_c, nu, factor] = [0, 1, 2].map(|part| {
            jackknife(runs.iter().map(|run| &run[..]), |velocities| {
                Some(threshold_law(&FITTED_Q, velocities)?[part])
            })
        });
        Ok(Threshold { q_c, nu, factor, velocity_by_q: curve(FITTED_Q, &runs, |run| run) })
    }

    /// Fails if a parameter is out of range.
    fn check(&self) -> ParameterResult {
        within("sites", self.sites, 3..=MAX_SITES)?;
        within("steps", self.steps, 1..=MAX_STEPS)?;
        share("p", self.p)?;
        require((1e-4..=1.0).contains(&self.q), "q", "a number from 0.0001 to 1", self.q)?;
        match self.lattice {
            Lattice::Ring => Ok(()),
            Lattice::SmallWorld(per_site) => share("link-share", per_site),
            Lattice::Torus(width) => {
                let fits =
                    width >= 2 && self.sites / width >= 2 && self.sites.is_multiple_of(width);
                require(
                    fits,
                    "sites",
                    "a number that fills a torus with sides of at least 2",
                    self.sites,
                )
            }
        }
    }

    /// Builds the lattice, and returns it as `(neighbours, starts)`. The neighbours of site `i` are
    /// `neighbours[starts[i]..starts[i + 1]]`.
    fn neighbours(&self, rng: &mut Stream) -> (Vec<u32>, Vec<usize>) {
        let sites = self.sites as u32;
        let ring = (0..sites).map(|site| (site, (site + 1) % sites));
        let edges: Vec<(u32, u32)> = match self.lattice {
            Lattice::Ring => ring.collect(),
            Lattice::SmallWorld(per_site) => {
                ring.chain(distinct_edges(self.sites, per_site, rng)).collect()
            }
            Lattice::Torus(width) => {
                let width = width as u32;
                let east_and_south = |site: u32| {
                    [
                        (site, site - site % width + (site + 1) % width),
                        (site, (site + width) % sites),
                    ]
                };
                (0..sites).flat_map(east_and_south).collect()
            }
        };
        let mut arcs: Vec<(u32, u32)> =
            edges.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).collect();
        arcs.sort_unstable();
        let starts = (0..=sites).map(|site| arcs.partition_point(|arc| arc.0 < site)).collect();
        (arcs.into_iter().map(|arc| arc.1).collect(), starts)
    }

    /// Makes one run, with the given `q` in place of `self.q`.
    fn run(&self, q: f64, ensemble: &Ensemble, rng: &mut Stream) -> OptimisticRun {
        let (neighbours, starts) = self.neighbours(rng);
        let (samples, discarded) = (sample_steps(self.steps), ensemble.discarded(self.steps));
        let (sites, kept) = (self.sites as f64, (self.steps - discarded) as f64);
        let (mut times, mut previous_mean, mut run) =
            (vec![0.0f64; self.sites], 0.0, OptimisticRun::default());
        for step in 1..=self.steps {
            times.iter_mut().for_each(|time| *time += rng.draw_exponential(1.0));
            let depth = (1.0 / q - 1.0)
                * if self.depth == Depth::Fixed { 1.0 } else { rng.draw_exponential(1.0) };
            // A pick has an effect only with probability p. So the number of effective picks is
            // drawn from the binomial distribution, and the other picks are never made.
            let picks = Binomial::new((depth * sites).round() as u64, self.p)
                .map_or(0, |picks| rng.sample(picks));
            for _ in 0..picks {
                let site = rng.random_range(0..self.sites);
                let neighbour = neighbours[rng.random_range(starts[site]..starts[site + 1])];
                times[site] = times[site].min(times[neighbour as usize]);
            }

            let mean = times.iter().sum::<f64>() / sites;
            let width = times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / sites;
            if samples[run.means.len()] == step {
                run.means.push(mean);
                run.widths.push(width);
            }
            if step > discarded {
                run.velocity += (mean - previous_mean) / kept;
                run.width_squared += width / kept;
            }
            previous_mean = mean;
        }
        run
    }
}
