//! The two traits through which a worker and a GVT algorithm call each other.
//!
//! An engine calls [`Protocol::step`] to make progress in a round, and the algorithm calls back
//! through [`Participant`]. So the algorithms know nothing about models or engines, and the tests
//! can run them on fake workers.

use super::barrier::Aborted;
use super::tree::Node;
use crate::event::Key;
use crate::mailbox::Traffic;

/// A worker, as a GVT algorithm sees it.
pub(crate) trait Participant {
    /// The worker's number, which is also its place in the tree.
    fn id(&self) -> usize;
    /// Posts every queued message.
    fn flush(&mut self);
    /// Takes in all mail that is in the worker's inboxes.
    fn receive(&mut self);
    /// The worker's counts of messages, and the least key that it has lately sent.
    fn traffic(&mut self) -> &mut Traffic;
    /// Files the worker's report, with the lesser of `in_flight` and the worker's least pending
    /// key.
    fn report(&mut self, in_flight: Key);
    /// Adds up the reports of the children of `node`. It is called on one worker, once all workers
    /// below `node` have reported. At the root it also sends the total to any other ranks.
    fn combine(&mut self, node: &Node);
    /// Works out and publishes the round's result, in which GVT is the least reported key. It is
    /// called on the worker that combined the root, once every rank has combined its root.
    /// `synchronous` says whether the workers have stopped executing events for this round.
    fn close_round(&mut self, synchronous: bool);
    /// Takes in the round's result, and commits the events below GVT. It is called on every worker,
    /// once the round is closed.
    fn fossil_collect(&mut self);
    /// Whether the last round's result said that too many events are being undone. All workers give
    /// the same answer.
    fn is_inefficient(&self) -> bool;
}

/// One worker's part in a GVT algorithm.
///
/// An algorithm that lets workers execute during a round must announce each round with
/// `joined.call`. That is how a worker that is waiting for LBTS learns that it should join.
pub(crate) trait Protocol {
    /// Joins the next round, or takes the worker's next steps in the current round. Returns true
    /// once the round is over for this worker. Until then the worker may execute events between
    /// calls.
    fn step(&mut self, worker: &mut dyn Participant) -> Result<bool, Aborted>;
}
