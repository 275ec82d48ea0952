//! This module makes independent runs of a model in parallel, and turns their results into
//! estimates with standard errors.
//!
//! An *ensemble* is a set of runs that differ only in their random numbers. Each run's random
//! stream depends only on the seed and the run's index, and results are combined in the order of
//! the indices. So the number of threads never affects a result.
//!
//! A fitted value, such as an exponent, gets its standard error from the *jackknife*: the fit is
//! repeated with each run left out in turn, and the spread of those fits gives the error.

use std::fmt::Debug;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::limits::{MAX_THREADS, default_memory};
use warpline::{ByteSize, Stream};

use crate::parameter::{ParameterResult, require, within};

/// An upper bound on the memory that the results of one finished run take.
const RESULT_BYTES: u64 = 4096;
/// The number of steps at which a curve is sampled for each factor of 10 in the step number.
const STEPS_PER_DECADE: f64 = 12.0;

/// The settings for a set of independent runs whose results are averaged.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ensemble {
    /// The number of runs. A standard error needs at least two.
    pub runs: usize,
    /// The seed from which every run's random stream is derived.
    pub seed: u64,
    /// The number of threads to spread the runs over, or `None` for one on each usable CPU. It does
    /// not affect the results.
    pub threads: Option<usize>,
    /// The fraction of each run, from its start, that steady-state values leave out.
    pub discard: f64,
    /// The file in which each run is saved as it ends. A run that the file already has is not made
    /// again.
    #[cfg(feature = "journal")]
    pub journal: Option<super::Journal>,
}

impl Default for Ensemble {
    fn default() -> Self {
        Self {
            runs: 8,
            seed: 1,
            threads: None,
            discard: 0.5,
            #[cfg(feature = "journal")]
            journal: None,
        }
    }
}

/// An estimate from an ensemble.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measured {
    /// The estimate.
    pub value: f64,
    /// The standard error of the estimate, by the jackknife over runs. It is `None` if it cannot be
    /// computed, for example because there is only one run.
    pub stderr: Option<f64>,
}

/// A series of points, each a value of some variable (such as the step number) and the estimate at
/// that value.
pub type Curve = Vec<(f64, Measured)>;

impl Ensemble {
    /// Calls `run` once for each run of the ensemble, with that run's random stream, and returns
    /// the results in the order of the runs.
    ///
    /// Each run needs up to `bytes` of memory, and fewer threads are used if the runs would not
    /// otherwise fit. If even one run does not fit, the error blames the parameter named `size`.
    ///
    /// `model` must hold everything that a result depends on, apart from the ensemble's settings.
    /// Its `Debug` text goes into the journal's keys, and so is part of the journal's format.
    #[cfg_attr(not(feature = "journal"), expect(unused_variables))]
    pub(super) fn map<T: Send + Serialize + DeserializeOwned>(
        &self,
        model: impl Debug + Sync,
        (size, bytes): (&'static str, usize),
        run: impl Fn(Stream) -> ParameterResult<T> + Sync,
    ) -> ParameterResult<Vec<T>> {
        within("runs", self.runs, 1..=100_000)?;
        require(
            (0.0..1.0).contains(&self.discard),
            "discard",
            "a share from 0 to below 1",
            self.discard,
        )?;
        let threads = self
            .threads
            .unwrap_or_else(|| warpline::Topology::detect().usable_cpus().min(MAX_THREADS));
        within("threads", threads, 1..=MAX_THREADS)?;
        let needed = |threads: usize| {
            ByteSize::new(threads as u64 * bytes as u64 + self.runs as u64 * RESULT_BYTES)
        };
        let mut threads = threads.min(self.runs);
        while threads > 1 && needed(threads) > default_memory(threads) {
            threads = threads * 3 / 4;
        }
        let limit = default_memory(threads);
        let expected = format!("what fits in the memory limit of {limit}");
        require(
            needed(threads) <= limit,
            size,
            &expected,
            format_args!("a need for {}", needed(threads)),
        )?;
        let one = |index: usize| {
            let run = || run(Stream::new(self.seed, index as u64));
            #[cfg(feature = "journal")]
            if let Some(journal) = &self.journal {
                let Self { discard, seed, .. } = self;
                let key = format!("{model:?}, discard {discard}, seed {seed}, run {index}");
                return journal.recall_or_run(&key, run);
            }
            run()
        };
        // Runs are handed to threads one at a time. Otherwise one thread could be left with all the
        // runs that the journal lacks.
        let indices = (0..self.runs).into_par_iter().with_max_len(1);
        match rayon::ThreadPoolBuilder::new().num_threads(threads).build() {
            Ok(pool) => pool.install(|| indices.map(one).collect()),
            Err(_) => (0..self.runs).map(one).collect(),
        }
    }

    /// Returns how many of a run's `steps` the steady-state values leave out. At least one step is
    /// always kept.
    pub(super) fn discarded(&self, steps: u64) -> u64 {
        ((steps as f64 * self.discard) as u64).min(steps - 1)
    }
}

/// Returns the steps at which curves are sampled. They start at 1, are evenly spaced on a
/// logarithmic axis, and always include the last step.
pub(super) fn sample_steps(steps: u64) -> Vec<u64> {
    let spaced = (0..).map(|index| 10f64.powf(f64::from(index) / STEPS_PER_DECADE).round() as u64);
    let mut samples: Vec<u64> = spaced.take_while(|&step| step < steps).chain([steps]).collect();
    samples.dedup();
    samples
}

/// Computes an estimate and its jackknife standard error.
///
/// Each run supplies a vector of the same length. The value is `estimate` applied to the mean of
/// the vectors, and the error comes from applying `estimate` again with each run left out. Returns
/// `None` if `estimate` gives no finite value for the mean of all runs.
pub(super) fn jackknife<'a>(
    runs: impl ExactSizeIterator<Item = &'a [f64]> + Clone,
    estimate: impl Fn(&[f64]) -> Option<f64>,
) -> Option<Measured> {
    let count = runs.len() as f64;
    let mut sums = vec![0.0; runs.clone().next()?.len()];
    runs.clone().for_each(|run| sums.iter_mut().zip(run).for_each(|(sum, value)| *sum += value));
    let finite = |means: Vec<f64>| estimate(&means).filter(|value| value.is_finite());
    let value = finite(sums.iter().map(|sum| sum / count).collect())?;
    let without = |run: &[f64]| {
        finite(sums.iter().zip(run).map(|(sum, own)| (sum - own) / (count - 1.0)).collect())
    };
    let others: Option<Vec<f64>> = if count > 1.0 { runs.map(without).collect() } else { None };
    let stderr = others.map(|others| {
        let mean = others.iter().sum::<f64>() / count;
        (others.iter().map(|other| (other - mean).powi(2)).sum::<f64>() * (count - 1.0) / count)
            .sqrt()
    });
    Some(Measured { value, stderr })
}

/// Returns the mean and standard error of the number that `of` takes from each run. `runs` must not
/// be empty.
pub(super) fn mean<T>(runs: &[T], of: impl Fn(&T) -> f64) -> Measured {
    let count = runs.len() as f64;
    let value = runs.iter().map(&of).sum::<f64>() / count;
    let squares: f64 = runs.iter().map(|run| (of(run) - value).powi(2)).sum();
    Measured { value, stderr: (count > 1.0).then(|| (squares / (count - 1.0) / count).sqrt()) }
}

/// Averages a curve over the runs. `of` gives a run's values, one for each point in `xs`.
pub(super) fn curve<T>(
    xs: impl IntoIterator<Item = f64>,
    runs: &[T],
    of: impl Fn(&T) -> &[f64],
) -> Curve {
    xs.into_iter().enumerate().map(|(index, x)| (x, mean(runs, |run| of(run)[index]))).collect()
}
