//! A barrier over the tree, which a failed worker can break.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::ranks::{Channel, OtherRanks};
use super::reduction::{Reduction, Step};
use super::tree::Tree;
use crate::machine::{AtomicBool, Backoff, Ordering};

/// Another worker has failed, and will never arrive.
#[derive(Debug)]
pub(crate) struct Aborted;

/// Ends every wait of a run, now and later. Clones share one flag.
#[derive(Clone)]
pub(crate) struct Abort(Arc<CachePadded<AtomicBool>>);

impl Abort {
    pub fn new() -> Self {
        Self(Arc::new(CachePadded::new(AtomicBool::new(false))))
    }

    /// The flag carries no data, so Relaxed is enough.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<(), Aborted> {
        if self.0.load(Ordering::Relaxed) { Err(Aborted) } else { Ok(()) }
    }
}

pub(crate) struct Barrier {
    pub tree: Tree,
    pub(super) others: Option<Arc<dyn OtherRanks>>,
    reduction: Reduction,
    abort: Abort,
    backoff: Backoff,
}

impl Barrier {
    pub fn new(
        tree: Tree,
        crowded: bool,
        abort: Abort,
        others: Option<Arc<dyn OtherRanks>>,
    ) -> Self {
        let reduction = Reduction::new(&tree, others.clone(), Channel::Meeting);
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

    /// Waits for every worker. The last to arrive on each rank runs `decision`, and all get its answer.
    pub fn decide(&self, worker: usize, decision: impl Fn() -> bool) -> Result<bool, Aborted> {
        self.combine(worker, 0, |step| matches!(step, Step::Decide { .. }) && decision())
    }

    /// The same, with a `number` to add up and something to do at each node.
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
