//! The level above a rank's tree. The last worker of a rank to take a step *speaks* for it: it tells the other
//! ranks, and ends the step when it has heard from them all.

/// The steps of one channel come in order, and different channels do not wait for each other.
#[derive(Clone, Copy)]
pub(crate) enum Channel {
    /// A barrier.
    Meeting,
    /// What comes before the reports of an asynchronous round.
    Joining,
    /// The [participant](super::Participant) tells and hears these itself.
    Reports,
}

impl Channel {
    pub const COUNT: usize = 3;
}

pub(crate) trait OtherRanks: Send + Sync {
    /// Tells every rank a number. All mail that has been flushed here is in its inbox before that is heard.
    fn tell(&self, channel: Channel, number: i64);
    /// Whether every rank has told its next.
    fn is_complete(&self, channel: Channel) -> bool;
    /// If so, takes them and returns their sum.
    fn hear(&self, channel: Channel) -> Option<i64>;
    /// Moves messages along, unless a thread is dedicated to that. Whoever waits must call it.
    fn make_progress(&self);
}
