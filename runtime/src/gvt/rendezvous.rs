//! A barrier over the tree, which a failed worker can break.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::tree::{Node, Roll, Tree};
use crate::machine::{AtomicBool, AtomicU64, Line, Ordering, Padded, Patience};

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

/// A question that every worker has a part in, and that the last answers for all. Nobody has to wait.
pub(super) struct Census {
    roll: Roll,
    /// The number of those answered, above one bit for the last answer.
    outcome: Padded<AtomicU64>,
}

impl Census {
    pub fn new(tree: &Tree) -> Self {
        Self { roll: Roll::new(tree), outcome: Line::padded(AtomicU64::new(0)) }
    }

    /// Adds the worker's `number`, and returns the count to [`poll`](Self::poll) for. The worker is shown
    /// each node at which it is last and, if it is last of all, the sum.
    pub fn enter(
        &self,
        tree: &Tree,
        worker: usize,
        number: i64,
        mut step: impl FnMut(Step) -> bool,
    ) -> u64 {
        let signed = self.roll.sign(tree, worker, number, |node| _ = step(Step::Complete(node)));
        if let Some(total) = signed.total {
            let outcome = signed.round << 1 | u64::from(step(Step::Decide { total }));
            // Release passes all that the workers did, and the decision's effects, to the Acquire below.
            self.outcome.write().store(outcome, Ordering::Release);
        }
        signed.round
    }

    pub fn poll(&self, count: u64) -> Option<bool> {
        let outcome = self.outcome.read().load(Ordering::Acquire);
        (outcome >> 1 == count).then_some(outcome & 1 == 1)
    }
}

/// What falls to a worker for being last.
pub(crate) enum Step<'a> {
    /// All below this node have come. The answer is ignored.
    Complete(&'a Node),
    Decide {
        total: i64,
    },
}

pub(crate) struct Rendezvous {
    pub tree: Tree,
    census: Census,
    abort: Abort,
    patience: Patience,
}

impl Rendezvous {
    pub fn new(tree: Tree, crowded: bool, abort: Abort) -> Self {
        Self { census: Census::new(&tree), tree, abort, patience: Patience::new(crowded) }
    }

    /// Waits for every worker.
    pub fn meet(&self, worker: usize) -> Result<(), Aborted> {
        self.decide(worker, || true).map(drop)
    }

    /// Waits for every worker. The last to arrive runs `decision`, and all get its answer.
    pub fn decide(&self, worker: usize, decision: impl Fn() -> bool) -> Result<bool, Aborted> {
        self.combine(worker, 0, |step| matches!(step, Step::Decide { .. }) && decision())
    }

    /// The same, with a `number` to add up and something to do at each node.
    pub fn combine(
        &self,
        worker: usize,
        number: i64,
        step: impl FnMut(Step) -> bool,
    ) -> Result<bool, Aborted> {
        let (count, mut answer) = (self.census.enter(&self.tree, worker, number, step), None);
        self.wait_until(|| {
            answer = self.census.poll(count);
            answer.is_some()
        })?;
        Ok(answer == Some(true))
    }

    pub fn wait_until(&self, mut done: impl FnMut() -> bool) -> Result<(), Aborted> {
        let mut patience = self.patience;
        while !done() {
            self.abort.check()?;
            patience.wait();
        }
        Ok(())
    }
}
