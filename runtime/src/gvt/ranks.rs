//! The step between ranks, which is the level above the root of each rank's tree.
//!
//! The last worker of a rank to take a step, such as reaching a barrier, *tells* every rank. The
//! step is complete on a rank once that rank has *heard* from all ranks. This file only has the
//! trait for telling and hearing, so that the algorithms do not depend on `cluster`, which
//! implements it.

/// A series of steps between ranks. The steps of one channel come in order, and different channels
/// do not wait for each other.
#[derive(Clone, Copy)]
pub(crate) enum Channel {
    /// Carries the barriers.
    Barrier,
    /// Carries the steps that come before the reports of an asynchronous round: joining, or
    /// counting Mattern's white messages.
    Joining,
    /// Carries the reports. The [participant](super::Participant) sends and receives them itself,
    /// and the algorithms only ask whether they have all arrived.
    Reports,
}

impl Channel {
    pub const COUNT: usize = 3;
}

/// The other ranks of a run, as the GVT algorithms see them.
pub(crate) trait OtherRanks: Send + Sync {
    /// Sends a `number` to every rank. By the time that a rank hears the number, all mail that this
    /// rank had flushed to it is in its workers' inboxes.
    fn tell(&self, channel: Channel, number: i64);
    /// Whether every rank's message for the next step on `channel` has arrived.
    fn is_complete(&self, channel: Channel) -> bool;
    /// Takes every rank's number for the next step on `channel`, and returns their sum. Returns
    /// `None`, and takes nothing, if some have not arrived.
    fn hear(&self, channel: Channel) -> Option<i64>;
    /// Sends and receives what it can, unless a dedicated thread does that. A worker must keep
    /// calling this while it waits.
    fn make_progress(&self);
}
