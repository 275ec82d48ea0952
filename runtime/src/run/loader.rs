//! Fills a run's workers with the LPs and events of another run.

use super::state::{Cut, RunState};
use super::workers::Workers;
use crate::base::LpId;
use crate::control::Budget;
use crate::error::Error;
use crate::event::{Event, Key, Payload, Tag};
use crate::mapping::Directory;
use crate::model::Stream;
use crate::settings::Setting;
use crate::worker::Lp;

/// It keeps what is for this rank, and drops the rest.
pub(crate) struct Loader<'a, S, E> {
    workers: &'a mut dyn Workers<S, E>,
    directory: Directory<'a>,
    threads: usize,
    budget: &'a Budget,
    /// What each LP's stream is made anew from, in a run that has changed its seed.
    new_seed: Option<u64>,
    adopted: usize,
}

impl<'a, S, E> Loader<'a, S, E> {
    pub fn new(state: &'a RunState, source: Cut, workers: &'a mut dyn Workers<S, E>) -> Self {
        let (directory, threads) = (state.lp_mapping.directory(&state.plan, 0), state.plan.threads);
        let new_seed = Some(state.cut.stream_seed).filter(|&seed| seed != source.stream_seed);
        Self { workers, directory, threads, budget: &state.budget, new_seed, adopted: 0 }
    }

    /// They must come in the order of their ids.
    pub fn lp(&mut self, id: LpId, mut lp: Lp<S>) -> Result<(), Error> {
        let Some(worker) = self.worker_of(id) else { return Ok(()) };
        self.adopted += 1;
        self.new_seed.into_iter().for_each(|seed| lp.rng = Stream::new(seed, id.0.into()));
        Ok(self.budget.claim(self.workers.adopt_lp(worker, lp))?)
    }

    pub fn event(&mut self, key: Key, to: LpId, payload: E, is_timer: bool) -> Result<(), Error> {
        let (Some(worker), sender) = (self.worker_of(to), key.sender()) else { return Ok(()) };
        let is_remote = sender != LpId::OUTSIDE && self.worker_of(sender) != Some(worker);
        let tag = Tag::FINAL.remote_if(is_remote).timer_if(is_timer);
        let bytes = self
            .workers
            .adopt_event(worker, Event { key, to, tag, payload: Payload::new(payload) });
        Ok(self.budget.claim(bytes)?)
    }

    /// Fails unless every LP of this rank has come.
    pub fn finish(self) -> Result<(), Error> {
        let own = self.directory.lps().filter(|&lp| self.worker_of(lp).is_some());
        if own.count() == self.adopted { Ok(()) } else { Err(scattered()) }
    }

    fn worker_of(&self, lp: LpId) -> Option<usize> {
        Some(self.directory.owner(lp).wrapping_sub(self.directory.worker))
            .filter(|&it| it < self.threads)
    }
}

pub(crate) fn scattered() -> Error {
    let reason = "a copy of a run across ranks must keep each LP on its rank; go through a checkpoint instead";
    Error::invalid(Setting::Mpi, reason)
}
