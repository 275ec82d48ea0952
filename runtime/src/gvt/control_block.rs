//! The state that the GVT algorithms share, and the steps that they have in common.
//!
//! In an *asynchronous* round, workers keep executing events between their steps. Each worker
//! *joins* the round, reports when its algorithm allows, and *leaves* once the round is closed. The
//! algorithms differ only in what happens between joining and reporting, so reporting, closing and
//! leaving are here.

use std::sync::Arc;

use super::barrier::{Abort, Barrier};
use super::participant::Participant;
use super::ranks::{Channel, OtherRanks};
use super::reduction::Reduction;
use super::tree::{Arrivals, Tree};
use crate::machine::{AtomicU64, Line, Ordering, Padded};

/// What the workers of one phase share in order to hold rounds.
///
/// A worker writes only to the nodes of the [`Tree`] above it. The exception is the last worker to
/// take a step, which announces the outcome in one word that all workers read.
pub(crate) struct ControlBlock {
    /// Shows that a round has begun. For the wait-free algorithm on a single rank, it also counts
    /// the workers that have joined.
    pub(super) joined: Arrivals,
    /// Counts the workers that have reported.
    reported: Arrivals,
    /// The number of the last asynchronous round that has closed.
    closed: Padded<AtomicU64>,
    /// Mattern's algorithm uses this to count the white messages in flight. Across ranks, the
    /// wait-free algorithm uses it to learn that all workers have joined.
    pub(super) reduction: Reduction,
    pub barrier: Barrier,
}

impl ControlBlock {
    /// Like [`with_ranks`](Self::with_ranks), for a run with no other ranks.
    #[cfg(any(test, feature = "internals"))]
    pub fn new(tree: Tree, crowded: bool, abort: Abort) -> Self {
        Self::with_ranks(None, tree, crowded, abort)
    }

    /// Creates the control block for the workers of `tree`. `others` are the other ranks, if there
    /// are any, and `crowded` says whether the workers have to share CPUs.
    pub fn with_ranks(
        others: Option<Arc<dyn OtherRanks>>,
        tree: Tree,
        crowded: bool,
        abort: Abort,
    ) -> Self {
        Self {
            joined: Arrivals::new(&tree),
            reported: Arrivals::new(&tree),
            closed: Line::padded(AtomicU64::new(0)),
            reduction: Reduction::new(&tree, others.clone(), Channel::Joining),
            barrier: Barrier::new(tree, crowded, abort, others),
        }
    }

    #[inline]
    pub fn tree(&self) -> &Tree {
        &self.barrier.tree
    }

    /// Whether some worker has joined a new round. `rounds` is the number of rounds that the caller
    /// has been through.
    #[inline]
    pub fn is_called(&self, rounds: u64) -> bool {
        self.joined.last_called(self.tree()) > rounds
    }

    /// Makes the worker report to `round`, and returns the stage that the worker is then in. The
    /// last worker to report closes the round, so that nobody waits for a leader.
    pub(super) fn report(
        &self,
        round: u64,
        worker: &mut dyn Participant,
        synchronous: bool,
    ) -> RoundStage {
        // Flushing first means that a worker which sees the round closed can receive all mail that
        // was sent before the reports.
        worker.flush();
        let in_flight = worker.traffic().least_sent();
        worker.report(in_flight);
        let arrived =
            self.reported.arrive(self.tree(), worker.id(), 0, |node| worker.combine(node));
        let mut stage = arrived.total.map_or(RoundStage::Reported, |_| RoundStage::Closing);
        self.close(round, &mut stage, worker, synchronous);
        stage
    }

    /// Closes the round, if this worker was the last of its rank to report and every other rank has
    /// reported too. Otherwise it does nothing.
    fn close(
        &self,
        round: u64,
        stage: &mut RoundStage,
        worker: &mut dyn Participant,
        synchronous: bool,
    ) {
        if *stage == RoundStage::Closing
            && self
                .barrier
                .others
                .as_ref()
                .is_none_or(|others| others.is_complete(Channel::Reports))
        {
            worker.close_round(synchronous);
            // Pairs with the Acquire in `is_closed`, and publishes the round's result.
            self.closed.write().store(round, Ordering::Release);
            *stage = RoundStage::Reported;
        }
    }

    /// Takes the last step of a round: if the round is closed, the worker takes in the result and
    /// leaves. Returns whether the worker has left.
    pub(super) fn leave_if_closed(
        &self,
        round: u64,
        stage: &mut RoundStage,
        worker: &mut dyn Participant,
        synchronous: bool,
    ) -> bool {
        self.close(round, stage, worker, synchronous);
        if *stage == RoundStage::Reported && self.is_closed(round) {
            worker.fossil_collect();
            *stage = RoundStage::Outside;
        }
        *stage == RoundStage::Outside
    }

    fn is_closed(&self, round: u64) -> bool {
        // Pairs with the Release in `close`, so that the caller sees the round's result.
        self.closed.read().load(Ordering::Acquire) >= round
    }
}

/// How far a worker has come in an asynchronous round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RoundStage {
    /// The worker is between rounds.
    Outside,
    /// The worker has joined, and has not yet reported.
    Joined,
    /// The worker was the last of its rank to report, and will close the round once the other ranks
    /// have reported.
    Closing,
    /// The worker has reported, and will leave once it sees that the round is closed.
    Reported,
}
