//! Independent runs, and the standard errors that come from comparing them.

use std::fmt::Debug;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::limits::{MAX_THREADS, default_memory};
use warpline::{ByteSize, Stream};

use crate::parameter::{ParameterResult, require, within};

/// At most what one run leaves for the averages.
const RESULT_BYTES: u64 = 4096;
const STEPS_PER_DECADE: f64 = 12.0;

/// How many runs to average, and how.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ensemble {
    /// Independent runs. It takes two to have a standard error.
    pub runs: usize,
    /// The seed of all runs.
    pub seed: u64,
    /// Threads to spread the runs over; `None` for every CPU. It does not affect the results.
    pub threads: Option<usize>,
    /// The share of each run that steady-state values leave out.
    pub discard: f64,
    /// Where each run is kept as it ends. A run that is already there is not made again.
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
    /// Its standard error, by the jackknife over runs.
    pub stderr: Option<f64>,
}

/// Estimates against a variable, such as the step.
pub type Curve = Vec<(f64, Measured)>;

impl Ensemble {
    /// Runs `run` once for each stream, and returns the results in the streams' order. Fewer go at
    /// once if they would not fit. Each needs up to `bytes`, which the parameter `size` decides.
    /// `model` is all else that a result depends on. Its `Debug` text is part of the journal's format.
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
        // Singly, or a thread could be left with all the runs that the journal lacks.
        let indices = (0..self.runs).into_par_iter().with_max_len(1);
        match rayon::ThreadPoolBuilder::new().num_threads(threads).build() {
            Ok(pool) => pool.install(|| indices.map(one).collect()),
            Err(_) => (0..self.runs).map(one).collect(),
        }
    }

    /// The steps that steady-state values leave out. At least one is left in.
    pub(super) fn discarded(&self, steps: u64) -> u64 {
        ((steps as f64 * self.discard) as u64).min(steps - 1)
    }
}

/// The steps at which curves are sampled: evenly spaced on a log axis, and the last.
pub(super) fn sample_steps(steps: u64) -> Vec<u64> {
    let spaced = (0..).map(|index| 10f64.powf(f64::from(index) / STEPS_PER_DECADE).round() as u64);
    let mut samples: Vec<u64> = spaced.take_while(|&step| step < steps).chain([steps]).collect();
    samples.dedup();
    samples
}

/// Applies `estimate` to the runs' mean vector, and again with each run left out.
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

/// The mean of one number from each run. There is always a run.
pub(super) fn mean<T>(runs: &[T], of: impl Fn(&T) -> f64) -> Measured {
    let count = runs.len() as f64;
    let value = runs.iter().map(&of).sum::<f64>() / count;
    let squares: f64 = runs.iter().map(|run| (of(run) - value).powi(2)).sum();
    Measured { value, stderr: (count > 1.0).then(|| (squares / (count - 1.0) / count).sqrt()) }
}

pub(super) fn curve<T>(
    xs: impl IntoIterator<Item = f64>,
    runs: &[T],
    of: impl Fn(&T) -> &[f64],
) -> Curve {
    xs.into_iter().enumerate().map(|(index, x)| (x, mean(runs, |run| of(run)[index]))).collect()
}
