//! What the active workers share for as long as they have the same LPs.

use crate::event::{AntiMessage, Event};
use crate::gvt::{Abort, ControlBlock, Domain, Tree};
use crate::mailbox::Mailboxes;
use crate::round::Reports;
use crate::settings::Plan;

pub(super) enum Message<P> {
    Event(Event<P>),
    Anti(AntiMessage),
}

pub(super) struct Team<P> {
    pub workers: usize,
    /// Whether they have to share CPUs.
    pub crowded: bool,
    pub control: ControlBlock,
    /// By place in the tree.
    pub reports: Reports,
    pub mailboxes: Mailboxes<Message<P>>,
}

impl<P> Team<P> {
    /// It has a domain for each worker.
    pub fn new(plan: &Plan, domains: &[Domain], abort: Abort) -> Self {
        let (workers, tree) = (domains.len(), Tree::new(domains));
        let (crowded, reports) = (plan.is_crowded(workers), Reports::new(tree.places()));
        let control = ControlBlock::new(tree, crowded, abort);
        Self { workers, crowded, control, reports, mailboxes: Mailboxes::new(workers) }
    }
}
