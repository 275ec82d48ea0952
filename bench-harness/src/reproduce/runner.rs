//! Decides the size and the seeds of each experiment, and skips the runs that are already saved.
//! Every paper's module goes through a [`Runner`], so `--full`, `--runs` and `--seed` mean the same
//! for all.

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline_models::horizon::{Ensemble, Journal};

use crate::failure::Fallible;

/// The settings that all experiments of one `reproduce` command share.
#[derive(Clone, Copy)]
pub(super) struct Runner<'j> {
    /// Whether to use the papers' own sizes instead of the quick ones.
    pub full: bool,
    /// The most runs to average for one value.
    pub most_runs: usize,
    pub seed: u64,
    /// The store of finished runs.
    pub journal: &'j Journal,
}

impl Runner<'_> {
    /// Returns the number of runs to average, given the numbers for the quick and the full size.
    pub fn runs(self, quick: usize, full: usize) -> usize {
        self.pick(quick, full).min(self.most_runs)
    }

    /// Chooses between the value for the quick size and the value for the full size.
    pub fn pick<T>(self, quick: T, full: T) -> T {
        if self.full { full } else { quick }
    }

    /// Calls `run` with the seed of repeat number `repeat`. If the journal already has a result for
    /// this `name` and seed, that result is returned instead.
    pub fn once<T: Serialize + DeserializeOwned>(
        self,
        name: &str,
        repeat: usize,
        run: impl FnOnce(u64) -> Fallible<T>,
    ) -> Fallible<T> {
        let seed = self.seed.wrapping_add(repeat as u64);
        self.journal.recall_or_run(&format!("{name}, seed {seed}"), || run(seed))
    }

    /// Calls [`once`](Self::once) for each of `runs` repeats. An emulated machine uses only one
    /// CPU, so the repeats run in parallel.
    pub fn repeat<T: Send + Serialize + DeserializeOwned>(
        self,
        name: &str,
        runs: usize,
        run: impl Fn(u64) -> Fallible<T> + Sync,
    ) -> Fallible<Vec<T>> {
        let repeats = (0..runs).into_par_iter().with_max_len(1);
        repeats.map(|repeat| self.once(name, repeat, &run)).collect()
    }

    /// Returns an ensemble for a horizon model, which saves its runs in the journal.
    pub fn ensemble(self, quick_runs: usize, full_runs: usize) -> Ensemble {
        let mut ensemble = Ensemble::default();
        (ensemble.runs, ensemble.seed) = (self.runs(quick_runs, full_runs), self.seed);
        ensemble.journal = Some(self.journal.clone());
        ensemble
    }
}
