//! A sum over all workers, for which no worker has to wait.
//!
//! Each worker enters a *reduction* with a number, and the numbers are added up the tree. The last
//! worker to enter gets the sum, and turns it into an *answer* of yes or no. The other workers poll
//! for that answer, and can do other work in the meantime. Across ranks, the last worker of each
//! rank gets the sum over all ranks, and answers for its own rank.

use std::sync::Arc;

use super::ranks::{Channel, OtherRanks};
use super::tree::{Arrivals, Node, Tree};
use crate::machine::{AtomicU64, Line, Ordering, Padded};

/// The shared state of a series of reductions. A worker must have the answer to one reduction
/// before it enters the next.
pub(super) struct Reduction {
    arrivals: Arrivals,
    /// The lowest bit is the latest answer. The other bits count the reductions that have been
    /// answered.
    outcome: Padded<AtomicU64>,
    /// The other ranks, if there are any, and the channel on which the sums travel.
    others: Option<(Arc<dyn OtherRanks>, Channel)>,
}

/// What a worker gets for entering a reduction, and needs in order to poll for the answer.
#[derive(Clone, Copy, Default)]
pub(super) struct Ticket {
    /// The number of the reduction, from 1.
    count: u64,
    /// Whether the worker was the last of its rank, and still has to hear from the other ranks and
    /// give the answer.
    awaits_ranks: bool,
}

impl Reduction {
    pub fn new(tree: &Tree, others: Option<Arc<dyn OtherRanks>>, channel: Channel) -> Self {
        let others = others.map(|others| (others, channel));
        Self { arrivals: Arrivals::new(tree), outcome: Line::padded(AtomicU64::new(0)), others }
    }

    /// Enters the next reduction with the worker's `number`.
    ///
    /// `step` is called for each node at which this worker arrives last. If the worker is the last
    /// of all, `step` is also called with the sum, and returns the answer. Across ranks, that call
    /// is made by a later [`poll`](Self::poll) instead.
    pub fn enter(
        &self,
        tree: &Tree,
        worker: usize,
        number: i64,
        mut step: impl FnMut(Step) -> bool,
    ) -> Ticket {
        let arrived =
            self.arrivals.arrive(tree, worker, number, |node| _ = step(Step::Complete(node)));
        match (arrived.total, &self.others) {
            (Some(total), None) => self.answer(arrived.round, step(Step::Decide { total })),
            (Some(total), Some((others, channel))) => others.tell(*channel, total),
            (None, _) => {}
        }
        Ticket {
            count: arrived.round,
            awaits_ranks: arrived.total.is_some() && self.others.is_some(),
        }
    }

    /// Returns the answer, or `None` if there is none yet. `step` is only called if it falls to
    /// this worker to give the answer, as described at [`enter`](Self::enter).
    #[inline]
    pub fn poll(&self, ticket: &mut Ticket, step: impl FnOnce(Step) -> bool) -> Option<bool> {
        if ticket.awaits_ranks
            && let Some((others, channel)) = &self.others
        {
            let total = others.hear(*channel)?;
            ticket.awaits_ranks = false;
            self.answer(ticket.count, step(Step::Decide { total }));
        }
        // Pairs with the Release in `answer`.
        let outcome = self.outcome.read().load(Ordering::Acquire);
        (outcome >> 1 == ticket.count).then_some(outcome & 1 == 1)
    }

    fn answer(&self, count: u64, answer: bool) {
        // Pairs with the Acquire in `poll`. A worker that sees the answer also sees what every
        // worker did before entering, and the effects of working out the answer.
        self.outcome.write().store(count << 1 | u64::from(answer), Ordering::Release);
    }
}

/// A job that falls to a worker because it has arrived last.
pub(crate) enum Step<'a> {
    /// All workers below this node have arrived. The callback's return value is ignored.
    Complete(&'a Node),
    /// All workers have arrived, and `total` is the sum of their numbers. The callback returns the
    /// answer.
    Decide { total: i64 },
}
