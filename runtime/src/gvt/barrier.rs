//! A barrier for the workers of all ranks, which a failed worker can break.
//!
//! The barrier is a [`Reduction`] in which every worker waits for the answer. So it can also add up
//! a number from each worker, and make one decision for all of them. Every wait checks the
//! [`Abort`] flag, so that no worker waits for ever for one that has failed.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::ranks::{Channel, OtherRanks};
use super::reduction::{Reduction, Step};
use super::tree::Tree;
use crate::machine::{AtomicBool, Backoff, Ordering};

/// The error that ends a wait when another worker has failed, and so will never arrive.
#[derive(Debug)]
pub(crate) struct Aborted;

/// A flag that, once raised, ends every current and future wait of a run. Clones share one flag.
#[derive(Clone)]
pub(crate) struct Abort(Arc<CachePadded<AtomicBool>>);

impl Abort {
    pub fn new() -> Self {
        Self(Arc::new(CachePadded::new(AtomicBool::new(false))))
    }

    /// Raises the flag. The flag publishes no other data, so it is Relaxed here and in `check`.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Fails if the flag has been raised.
    #[inline]
    pub fn check(&self) -> Result<(), Aborted> {
        if self.0.load(Ordering::Relaxed) { Err(Aborted) } else { Ok(()) }
    }
}

/// A reusable barrier. Its methods fail with [`Aborted`] if the [`Abort`] flag is raised while they
/// wait.
pub(crate) struct Barrier {
    pub tree: Tree,
    pub(super) others: Option<Arc<dyn OtherRanks>>,
    reduction: Reduction,
    abort: Abort,
    /// The backoff in its initial state, which each wait copies.
    backoff: Backoff,
}

impl Barrier {
    /// Creates a barrier for the workers of `tree`, together with the workers of any other ranks.
    /// `crowded` says whether the workers have to share CPUs.
    pub fn new(
        tree: Tree,
        crowded: bool,
        abort: Abort,
        others: Option<Arc<dyn OtherRanks>>,
    ) -> Self {
        let reduction = Reduction::new(&tree, others.clone(), Channel::Barrier);
        Self { reduction, tree, others, abort, backoff: Backoff::new(crowded) }
    }

    /// Waits for every worker.
    pub fn meet(&self, worker: usize) -> Result<(), Aborted> {
        self.decide(worker, || true).map(drop)
    }

    /// Waits for every worker, and says whether `holds` was true for each of them.
    pub fn is_true_for_all(&self, worker: usize, holds: bool) -> Result<bool, Aborted> {
        self.combine(worker, i64::from(!holds), |step| matches!(step, Step::Decide { total: 0 }))
    }

    /// Waits for every worker. The last worker to arrive on each rank runs `decision`, and all
    /// workers of that rank get its answer.
    pub fn decide(&self, worker: usize, decision: impl Fn() -> bool) -> Result<bool, Aborted> {
        self.combine(worker, 0, |step| matches!(step, Step::Decide { .. }) && decision())
    }

    /// Waits for every worker, and adds up their numbers. `step` is called as in
    /// [`Reduction::enter`], and all workers get the answer that it gives for the sum.
    pub fn combine(
        &self,
        worker: usize,
        number: i64,
        mut step: impl FnMut(Step) -> bool,
    ) -> Result<bool, Aborted> {
        let (mut ticket, mut answer) =
            (self.reduction.enter(&self.tree, worker, number, &mut step), None);
        self.wait_until(|| {
            answer = self.reduction.poll(&mut ticket, &mut step);
            answer.is_some()
        })?;
        Ok(answer == Some(true))
    }

    /// Waits until `done` returns true, and meanwhile keeps messages moving between ranks.
    pub fn wait_until(&self, mut done: impl FnMut() -> bool) -> Result<(), Aborted> {
        let mut backoff = self.backoff;
        while !done() {
            self.abort.check()?;
            backoff.wait();
            self.others.iter().for_each(|others| others.make_progress());
        }
        Ok(())
    }
}
