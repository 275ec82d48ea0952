//! Records what GVT and LBTS need to know about one worker's mail.
//!
//! A message in flight is in no worker's pending set, so a bound on all events must cover it in
//! another way. This module supports two ways. It counts the messages sent and received, which
//! shows when none is in flight. It also tracks the least key that the worker has sent.

use crate::event::Key;

/// The colour of a message in Mattern's GVT algorithm. A message is *white* if its sender had not
/// yet joined the current round, and *red* otherwise. The two values swap meanings in every round,
/// so one round's red is the next round's white.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Colour(bool);

impl Colour {
    /// The inverse of [`index`](Self::index).
    pub fn from_index(index: usize) -> Self {
        Self(index == 1)
    }

    /// The colour as 0 or 1.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// One worker's counts of messages, and the least keys that it has sent.
pub(crate) struct Traffic {
    /// The colour of the messages that the worker posts now.
    colour: Colour,
    /// For each colour, the messages posted minus the messages received.
    balance: [i64; 2],
    /// The least key sent since either minimum below was last reset. A send updates only this
    /// field, and the field is merged into both minima before either is reset.
    recent: Key,
    /// Together with `recent`, the least key sent since [`track_sends`](Self::track_sends).
    since_tracked: Key,
    /// Together with `recent`, the least key sent since [`take_least_sent`](Self::take_least_sent).
    since_taken: Key,
}

impl Traffic {
    pub(super) fn new() -> Self {
        Self {
            colour: Colour::default(),
            balance: [0; 2],
            recent: Key::NEVER,
            since_tracked: Key::NEVER,
            since_taken: Key::NEVER,
        }
    }

    /// Notes the `key` of a message as it is put in a parcel.
    #[inline(always)]
    pub(super) fn note_send(&mut self, key: Key) {
        self.recent = self.recent.min_branchless(key);
    }

    #[inline]
    fn pass_on_recent(&mut self) {
        let recent = std::mem::replace(&mut self.recent, Key::NEVER);
        self.since_tracked = self.since_tracked.min(recent);
        self.since_taken = self.since_taken.min(recent);
    }

    /// Counts this many `messages` as they are posted, and returns the colour that they must carry.
    #[inline]
    pub(super) fn count_sent(&mut self, messages: usize) -> Colour {
        self.balance[self.colour.index()] += messages as i64;
        self.colour
    }

    #[inline]
    pub(super) fn count_received(&mut self, colour: Colour, messages: usize) {
        self.balance[colour.index()] -= messages as i64;
    }

    /// Resets the minimum that [`least_sent`](Self::least_sent) returns.
    pub fn track_sends(&mut self) {
        self.pass_on_recent();
        self.since_tracked = Key::NEVER;
    }

    /// The least key of any event or anti-message sent since [`track_sends`](Self::track_sends), or
    /// [`Key::NEVER`] if none was sent.
    pub fn least_sent(&self) -> Key {
        self.since_tracked.min(self.recent)
    }

    /// Returns the least key sent since the last call of this method. LBTS uses it, and it does not
    /// affect [`least_sent`](Self::least_sent), which GVT uses.
    #[inline]
    pub fn take_least_sent(&mut self) -> Key {
        self.pass_on_recent();
        std::mem::replace(&mut self.since_taken, Key::NEVER)
    }

    /// Switches the colour of all messages that are posted from now on, and returns the old colour.
    pub fn change_colour(&mut self) -> Colour {
        let old = self.colour;
        self.colour = Colour(!old.0);
        old
    }

    /// The messages of this `colour` that the worker has posted, minus those that it has received.
    /// The sum over all workers is the number of such messages in flight.
    pub fn balance(&self, colour: Colour) -> i64 {
        self.balance[colour.index()]
    }

    /// The [`balance`](Self::balance) of both colours together.
    pub fn total_balance(&self) -> i64 {
        self.balance.iter().sum()
    }
}
