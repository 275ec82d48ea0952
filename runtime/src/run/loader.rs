//! Fills a run's workers with the LPs and events of another run, or of a checkpoint.
//!
//! States need not be `Sync`, and a file is read in order, so the LPs and events are produced on
//! the calling thread. The loader collects them there in a small batch for each worker. Each
//! worker's thread then moves its batch into the worker's table of LPs and its pending set, so that
//! their memory is on the worker's NUMA node.

use super::state::RunState;
use super::workers::{AnyWorkers, Batch, TypedWorkers};
use crate::base::LpId;
use crate::cluster::lps_change_rank_error;
use crate::error::Error;
use crate::event::{Event, Key, Payload, Tag};
use crate::model::Stream;
use crate::plan::Cut;
use crate::platform::memory::growth;
use crate::worker::Lp;

/// The batches are handed over to the workers whenever they hold this many bytes in all. A
/// hand-over wakes every thread, so the size grows with the number of workers.
const LEAST_BATCHED_BYTES: u64 = 1 << 20;
const BATCHED_BYTES_PER_WORKER: u64 = 32 << 10;

/// Takes the LPs and events of a whole run. It keeps those that belong to this rank, and drops the
/// others.
pub(crate) struct Loader<'a, 'm, S, E> {
    state: &'a mut RunState<'m>,
    workers: &'a mut dyn TypedWorkers<S, E>,
    /// The batch of each worker.
    batches: Vec<Batch<S, E>>,
    /// The memory of all that has been added since the last hand-over.
    batched_bytes: u64,
    /// If the run has changed its seed, every LP gets a new random stream from this seed.
    new_seed: Option<u64>,
    lps_loaded: usize,
}

impl<'a, 'm, S, E> Loader<'a, 'm, S, E> {
    /// `source` is the cut of the run that the LPs come from.
    pub(super) fn new(
        state: &'a mut RunState<'m>,
        workers: &'a mut dyn TypedWorkers<S, E>,
        source: Cut,
    ) -> Self {
        let new_seed = Some(state.cut.stream_seed).filter(|&seed| seed != source.stream_seed);
        let mut batches = Vec::new();
        batches.resize_with(state.plan.threads, || Batch { lps: Vec::new(), events: Vec::new() });
        Self { state, workers, batches, batched_bytes: 0, new_seed, lps_loaded: 0 }
    }

    /// Adds an LP. The LPs must come in the order of their ids.
    pub fn lp(&mut self, id: LpId, mut lp: Lp<S>) -> Result<(), Error> {
        let Some(worker) = self.worker_of(id) else { return Ok(()) };
        self.lps_loaded += 1;
        self.new_seed.into_iter().for_each(|seed| lp.rng = Stream::new(seed, id.0.into()));
        let (heap_bytes, lps) =
            (self.workers.weigh_state(&lp.state), &mut self.batches[worker].lps);
        if lps.capacity() == 0 {
            // One state may be very large, and a plain `push` would allocate room for four.
            growth::try_reserve_exact(lps, 1)?;
        }
        growth::push(lps, lp);
        // The budget has counted the tables of LPs from the start, so only the state's heap memory
        // is new to it.
        self.count(heap_bytes, heap_bytes + size_of::<Lp<S>>() as u64)
    }

    /// Adds a pending event for the LP `to`. Events may come in any order.
    pub fn event(&mut self, key: Key, to: LpId, payload: E, is_timer: bool) -> Result<(), Error> {
        let (Some(worker), sender) = (self.worker_of(to), key.sender()) else { return Ok(()) };
        let is_remote = sender != LpId::OUTSIDE && self.worker_of(sender) != Some(worker);
        let tag = Tag::FINAL.remote_if(is_remote).timer_if(is_timer);
        let bytes = self.workers.weigh_event(&payload) + size_of::<Event<E>>() as u64;
        growth::push(
            &mut self.batches[worker].events,
            Event { key, to, tag, payload: Payload::new(payload) },
        );
        self.count(bytes, bytes)
    }

    /// Hands over the last batches. It fails unless every LP of this rank has been added.
    pub(super) fn finish(mut self) -> Result<(), Error> {
        self.hand_over()?;
        finish_loading(self.state, self.workers, self.lps_loaded)
    }

    fn worker_of(&self, lp: LpId) -> Option<usize> {
        self.state.lp_mapping.worker_of(&self.state.plan, lp)
    }

    /// Charges the budget for `new_bytes`, and counts `batched_bytes` towards the next hand-over.
    fn count(&mut self, new_bytes: u64, batched_bytes: u64) -> Result<(), Error> {
        self.state.budget.claim(new_bytes)?;
        self.batched_bytes += batched_bytes;
        let enough = LEAST_BATCHED_BYTES.max(BATCHED_BYTES_PER_WORKER * self.batches.len() as u64);
        if self.batched_bytes >= enough { self.hand_over() } else { Ok(()) }
    }

    /// Has each worker's thread empty its batch, and waits for all of them.
    #[inline(never)]
    fn hand_over(&mut self) -> Result<(), Error> {
        self.batched_bytes = 0;
        let RunState { plan, threads, .. } = &mut *self.state;
        let threads = threads.as_mut().expect("a run keeps its threads until it first pauses");
        threads.run_tasks(plan, self.workers.adopt(plan, &mut self.batches))
    }
}

/// The part of [`Loader::finish`] that is not generic.
fn finish_loading(
    state: &mut RunState,
    workers: &mut dyn AnyWorkers,
    lps_loaded: usize,
) -> Result<(), Error> {
    let RunState { plan, lp_mapping, .. } = &*state;
    let own = lp_mapping.directory.lps().filter(|&lp| lp_mapping.worker_of(plan, lp).is_some());
    if own.count() != lps_loaded {
        return Err(lps_change_rank_error());
    }
    state.totals = workers.each().into_iter().map(|worker| worker.totals()).collect();
    state.has_lps = true;
    Ok(())
}
