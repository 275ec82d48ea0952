//! What the active workers of one rank share for as long as they have the same LPs.

use std::sync::Arc;

use super::shared::Shared;
use crate::cluster::{Coding, Courier, Link};
use crate::control::Reports;
use crate::event::{AntiMessage, Event};
use crate::gvt::{ControlBlock, Tree};
use crate::mailbox::{AddressBook, Mailbox};
use crate::model::Model;
use crate::plan::Site;

pub(crate) enum Message<P> {
    Event(Event<P>),
    Anti(AntiMessage),
}

pub(crate) struct Team<P> {
    pub workers: usize,
    /// Whether they have to share CPUs.
    pub crowded: bool,
    pub control: ControlBlock,
    /// By place in the tree.
    pub reports: Reports,
    addresses: AddressBook<Message<P>>,
    site: Site,
    cross_rank: Option<(Arc<Link>, Coding<Message<P>>)>,
}

impl<P> Team<P> {
    pub fn new<M: Model<Event = P>>(shared: &Shared<M>, workers: usize) -> Self {
        let (tree, link) = (Tree::new(&shared.domains[..workers]), shared.rounds.link.clone());
        let (crowded, reports) = (shared.plan.is_crowded(workers), Reports::new(tree.places()));
        let others = link.clone().map(|link| link as _);
        let control = ControlBlock::among(others, tree, crowded, shared.abort.clone());
        let (addresses, cross_rank) = (AddressBook::new(workers), link.zip(shared.mail));
        Self { workers, crowded, control, reports, addresses, site: shared.plan.site, cross_rank }
    }

    /// A worker has one at a time.
    pub fn post(&self, worker: usize) -> Mailbox<'_, Message<P>> {
        let (mailbox, Site { rank, ranks, .. }) = (self.addresses.post(worker), self.site);
        match &self.cross_rank {
            Some((link, coding)) => {
                mailbox.across(rank, ranks, Box::new(Courier::new(link, worker, *coding)))
            }
            None => mailbox,
        }
    }
}
