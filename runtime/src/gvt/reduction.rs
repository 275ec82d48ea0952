//! A sum over all workers, for which none has to wait.

use std::sync::Arc;

use super::ranks::{Channel, OtherRanks};
use super::tree::{Arrivals, Node, Tree};
use crate::machine::{AtomicU64, Line, Ordering, Padded};

/// A question that every worker has a part in, and that the last answers for all. Nobody has to wait.
pub(super) struct Reduction {
    arrivals: Arrivals,
    /// The number of those answered, above one bit for the last answer.
    outcome: Padded<AtomicU64>,
    others: Option<(Arc<dyn OtherRanks>, Channel)>,
}

/// A worker's part in a census.
#[derive(Clone, Copy, Default)]
pub(super) struct Ticket {
    count: u64,
    /// Whether it has still to hear from the other ranks, and answer for this one.
    awaits_ranks: bool,
}

impl Reduction {
    pub fn new(tree: &Tree, others: Option<Arc<dyn OtherRanks>>, channel: Channel) -> Self {
        let others = others.map(|others| (others, channel));
        Self { arrivals: Arrivals::new(tree), outcome: Line::padded(AtomicU64::new(0)), others }
    }

    /// Adds the worker's `number`. The worker is shown each node at which it is last and, here or in a later
    /// [`poll`](Self::poll), the sum if it is last of all.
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

    #[inline]
    pub fn poll(&self, ticket: &mut Ticket, step: impl FnOnce(Step) -> bool) -> Option<bool> {
        if ticket.awaits_ranks
            && let Some((others, channel)) = &self.others
        {
            let total = others.hear(*channel)?;
            ticket.awaits_ranks = false;
            self.answer(ticket.count, step(Step::Decide { total }));
        }
        let outcome = self.outcome.read().load(Ordering::Acquire);
        (outcome >> 1 == ticket.count).then_some(outcome & 1 == 1)
    }

    fn answer(&self, count: u64, answer: bool) {
        // Release passes all that the workers did, and the decision's effects, to the Acquire above.
        self.outcome.write().store(count << 1 | u64::from(answer), Ordering::Release);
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
