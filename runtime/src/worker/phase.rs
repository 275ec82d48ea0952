//! What the active workers share during one phase.
//!
//! A *phase* is a part of an advance in which the same workers are active and keep the same LPs. The tree
//! that GVT is computed on has one leaf for each active worker, so each phase has its own.

use std::sync::Arc;

use super::shared::Shared;
use crate::control::{Report, Reports};
use crate::gvt::{ControlBlock, Node, OtherRanks, Tree};

pub(crate) struct Phase<'a> {
    pub shared: &'a Shared<'a>,
    /// The number of active workers. They are those with the lowest ids.
    pub workers: usize,
    /// Whether the active workers have to take turns on the CPUs.
    pub is_crowded: bool,
    pub control: ControlBlock,
    /// The report of each worker, and the sum at each node, by their places in the tree.
    reports: Reports,
}

impl<'a> Phase<'a> {
    pub fn new(shared: &'a Shared<'a>, workers: usize) -> Self {
        let tree = Tree::new(&shared.domains[..workers]);
        let (is_crowded, reports) = (shared.plan.is_crowded(workers), Reports::new(tree.places()));
        let others = shared.rounds.link.clone().map(|link| link as Arc<dyn OtherRanks>);
        let control = ControlBlock::among(others, tree, is_crowded, shared.abort.clone());
        Self { shared, workers, is_crowded, control, reports }
    }

    pub(super) fn file_report(&self, worker: usize, report: Report) {
        self.reports.file(worker, report);
    }

    /// Adds up the reports below `node`. The sum at the root also goes to the other ranks.
    pub(super) fn combine_reports(&self, node: &Node) {
        let total = self.reports.total(node.children.iter().copied()).expect("a node has children");
        self.reports.file(node.place, total);
        if node.place == self.control.tree().root().place {
            self.shared.rounds.tell_other_ranks(&total);
        }
    }

    /// Closes the round, once the reports of all workers have been added up.
    pub(super) fn close_round(&self, synchronous: bool) {
        let total = self.reports.total([self.control.tree().root().place].into_iter());
        self.shared.rounds.close_round(total.expect("there is a root"), synchronous);
    }
}
