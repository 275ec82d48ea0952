//! The two sides of a GVT algorithm: a worker, and its part in the algorithm.

use super::barrier::Aborted;
use super::tree::Node;
use crate::event::Key;
use crate::mailbox::Traffic;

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
