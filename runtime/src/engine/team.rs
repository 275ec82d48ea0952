//! What the active workers share for as long as they have the same LPs.

use crate::event::{AntiMessage, Event};
use crate::gvt::{Abort, ControlBlock};
use crate::mailbox::Mailboxes;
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
    pub mailboxes: Mailboxes<Message<P>>,
}

impl<P> Team<P> {
    pub fn new(plan: &Plan, workers: usize, abort: Abort) -> Self {
        let crowded = plan.is_crowded(workers);
        let control = ControlBlock::new(workers, crowded, abort);
        Self { workers, crowded, control, mailboxes: Mailboxes::new(workers) }
    }
}
