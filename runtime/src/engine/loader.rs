//! Fills a run's workers with the LPs and events of another run.

use super::lp::Lp;
use super::state::{Cut, RunState};
use super::workers::Workers;
use crate::error::Error;
use crate::event::{Event, Key, Tag};
use crate::model::{LpId, Stream};
use crate::placement::Directory;
use crate::round::Budget;

pub(crate) struct Loader<'a, S, E> {
    workers: &'a mut dyn Workers<S, E>,
    directory: Directory<'a>,
    budget: &'a Budget,
    next: LpId,
    /// What each LP's stream is made anew from, in a run that has changed its seed.
    new_seed: Option<u64>,
}

impl<'a, S, E> Loader<'a, S, E> {
    pub(super) fn new(
        state: &'a RunState,
        source: Cut,
        workers: &'a mut dyn Workers<S, E>,
    ) -> Self {
        let directory = state.seating.directory(&state.plan, 0);
        let new_seed = Some(state.cut.stream_seed).filter(|&seed| seed != source.stream_seed);
        Self { workers, directory, budget: &state.budget, next: LpId(0), new_seed }
    }

    /// They must come in the order of their ids.
    pub fn lp(&mut self, mut lp: Lp<S>) -> Result<(), Error> {
        let id = self.next;
        self.next.0 += 1;
        self.new_seed.into_iter().for_each(|seed| lp.rng = Stream::new(seed, id.0.into()));
        Ok(self.budget.claim(self.workers.adopt_lp(self.directory.owner(id), lp))?)
    }

    pub fn event(&mut self, key: Key, to: LpId, payload: E, is_timer: bool) -> Result<(), Error> {
        let (owner, sender) = (self.directory.owner(to), key.sender());
        let tag = Tag::new(0, sender != LpId::OUTSIDE && self.directory.owner(sender) != owner);
        let bytes = self.workers.adopt_event(owner, Event { key, to, tag, payload }, is_timer);
        Ok(self.budget.claim(bytes)?)
    }
}
