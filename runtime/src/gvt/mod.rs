//! Global virtual time: a key below which nothing can be rolled back.
//!
//! The algorithms here decide *when* each worker reports, so that every message in flight is
//! covered by some report. They know a worker only as a [`Participant`], and are tested without a
//! simulator. All of them need every worker, so one that the OS has descheduled delays the round.

mod barrier;
mod lbts;
mod mattern;
mod ranks;
mod rendezvous;
mod tree;
mod wait_free;

use std::sync::Arc;

use crate::event::Key;
use crate::machine::{AtomicU64, Line, Ordering, Padded};
use crate::mailbox::Traffic;
use crate::settings::Gvt;
pub(crate) use barrier::{barrier_round, deliver_all};
pub(crate) use lbts::{LbtsExchange, LbtsMember};
pub(crate) use ranks::{Channel, OtherRanks};
pub(crate) use rendezvous::{Abort, Aborted, Barrier, Step};
use rendezvous::{Reduction, Ticket};
use tree::Arrivals;
pub(crate) use tree::{ByNode, Domain, Node, Tree};

/// A worker, as GVT sees it.
pub(crate) trait Participant {
    fn id(&self) -> usize;
    /// Posts every queued message.
    fn flush(&mut self);
    /// Takes in everything in the inbox.
    fn receive(&mut self);
    fn traffic(&mut self) -> &mut Traffic;
    /// Reports the lesser of `in_flight` and its own least pending event.
    fn report(&mut self, in_flight: Key);
    /// Called on one worker, once all below `node` have reported, to put their reports together. At the
    /// root it also tells the other ranks, if there are any.
    fn combine(&mut self, node: &Node);
    /// Called on the worker that has combined the root, once every rank has. GVT is the least report.
    fn close_round(&mut self, synchronous: bool);
    /// Called on every worker, once the round is closed.
    fn fossil_collect(&mut self);
    /// Whether efficiency was below the threshold at the last round. All workers agree on it.
    fn is_inefficient(&self) -> bool;
}

/// One worker's part in a GVT algorithm.
pub(crate) trait Protocol {
    /// Joins the next round, or takes its next steps in it. Returns true once the round is over
    /// for this worker. Until then the worker may execute events between calls.
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted>;
}

/// What the workers share. They write only to nodes of the [`Tree`], and the last of a round to one word
/// that all read.
pub(crate) struct ControlBlock {
    joined: Arrivals,
    reported: Arrivals,
    closed: Padded<AtomicU64>,
    /// Whether all of Mattern's white messages have arrived; or across ranks, whether all workers have joined.
    reduction: Reduction,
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

    pub fn protocol(&self, gvt: Gvt) -> Box<dyn Protocol + '_> {
        match gvt {
            Gvt::WaitFree => Box::new(wait_free::WaitFree::new(self)),
            Gvt::Barrier => Box::new(barrier::BarrierGvt(self)),
            Gvt::Mattern => Box::new(mattern::Mattern::new(self, false)),
            Gvt::Controlled => Box::new(mattern::Mattern::new(self, true)),
        }
    }

    /// Whether a worker has joined a round after the `rounds` that the caller has been through.
    #[inline]
    pub fn is_called(&self, rounds: u64) -> bool {
        self.joined.last_called(self.tree()) > rounds
    }

    /// Reports to `round`. The last worker to do so closes it, so that nobody waits for a leader.
    fn report(&self, round: u64, worker: &mut dyn Participant, synchronous: bool) -> RoundStage {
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
    fn leave_if_closed(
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
enum RoundStage {
    Outside,
    Joined,
    /// It was the last of its rank to report, and waits for the other ranks.
    Closing,
    Reported,
}

#[cfg(test)]
mod tests;
