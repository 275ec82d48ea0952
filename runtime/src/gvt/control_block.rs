//! What the GVT algorithms share, and the steps that they have in common.

use std::sync::Arc;

use super::barrier::{Abort, Barrier};
use super::participant::Participant;
use super::ranks::{Channel, OtherRanks};
use super::reduction::Reduction;
use super::tree::{Arrivals, Tree};
use crate::machine::{AtomicU64, Line, Ordering, Padded};

/// What the workers share. They write only to nodes of the [`Tree`], and the last of a round to one word
/// that all read.
pub(crate) struct ControlBlock {
    pub(super) joined: Arrivals,
    reported: Arrivals,
    closed: Padded<AtomicU64>,
    /// Whether all of Mattern's white messages have arrived; or across ranks, whether all workers have joined.
    pub(super) reduction: Reduction,
    pub barrier: Barrier,
}

impl ControlBlock {
    #[cfg(any(test, feature = "internals"))]
    pub fn new(tree: Tree, crowded: bool, abort: Abort) -> Self {
        Self::among(None, tree, crowded, abort)
    }

    pub fn among(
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

    /// Whether a worker has joined a round after the `rounds` that the caller has been through.
    #[inline]
    pub fn is_called(&self, rounds: u64) -> bool {
        self.joined.last_called(self.tree()) > rounds
    }

    /// Reports to `round`. The last worker to do so closes it, so that nobody waits for a leader.
    pub(super) fn report(
        &self,
        round: u64,
        worker: &mut dyn Participant,
        synchronous: bool,
    ) -> RoundStage {
        // Whoever sees the round closed can then receive all that was sent before it.
        worker.flush();
        let in_flight = worker.traffic().least_sent();
        worker.report(in_flight);
        let arrived =
            self.reported.arrive(self.tree(), worker.id(), 0, |node| worker.combine(node));
        let mut stage = arrived.total.map_or(RoundStage::Reported, |_| RoundStage::Closing);
        self.close(round, &mut stage, worker, synchronous);
        stage
    }

    /// Closes the round, if that is this worker's to do and every rank has reported.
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

    /// The last step of a round. Returns true if it was taken.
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
        self.closed.read().load(Ordering::Acquire) >= round
    }
}

/// How far a worker has come in an asynchronous round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RoundStage {
    Outside,
    Joined,
    /// It was the last of its rank to report, and waits for the other ranks.
    Closing,
    Reported,
}
