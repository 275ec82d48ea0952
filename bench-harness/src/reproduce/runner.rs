//! Sizes, seeds and saves the runs of an experiment.

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline_models::horizon::{Ensemble, Journal};

use crate::failure::Fallible;

#[derive(Clone, Copy)]
pub(super) struct Runner<'j> {
    pub full: bool,
    pub most_runs: usize,
    pub seed: u64,
    pub journal: &'j Journal,
}

impl Runner<'_> {
    pub fn runs(self, quick: usize, full: usize) -> usize {
        self.pick(quick, full).min(self.most_runs)
    }

    pub fn pick<T>(self, quick: T, full: T) -> T {
        if self.full { full } else { quick }
    }

    /// Calls `run` with the seed of a `repeat`, unless the journal has its result under `name`.
    pub fn once<T: Serialize + DeserializeOwned>(
        self,
        name: &str,
        repeat: usize,
        run: impl FnOnce(u64) -> Fallible<T>,
    ) -> Fallible<T> {
        let seed = self.seed.wrapping_add(repeat as u64);
        self.journal.recall_or_run(&format!("{name}, seed {seed}"), || run(seed))
    }

    /// The same for so many seeds. An emulated machine takes one CPU, so they go side by side.
    pub fn repeat<T: Send + Serialize + DeserializeOwned>(
        self,
        name: &str,
        runs: usize,
        run: impl Fn(u64) -> Fallible<T> + Sync,
    ) -> Fallible<Vec<T>> {
        let repeats = (0..runs).into_par_iter().with_max_len(1);
        repeats.map(|repeat| self.once(name, repeat, &run)).collect()
    }

    pub fn ensemble(self, quick_runs: usize, full_runs: usize) -> Ensemble {
        let mut ensemble = Ensemble::default();
        (ensemble.runs, ensemble.seed) = (self.runs(quick_runs, full_runs), self.seed);
        ensemble.journal = Some(self.journal.clone());
        ensemble
    }
}
