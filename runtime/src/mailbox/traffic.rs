//! What the GVT algorithms need to know about one worker's mail.

use crate::event::Key;

/// Mattern's colour. The two swap meanings every round: this round's red is the next one's white.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Colour(bool);

impl Colour {
    pub fn from_index(index: usize) -> Self {
        Self(index == 1)
    }

    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

pub(crate) struct Traffic {
    colour: Colour,
    /// For each colour, messages sent minus messages received.
    balance: [i64; 2],
    /// A send lowers only `recent`, which is passed on to both running minima when either is read.
    recent: Key,
    since_tracked: Key,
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

    #[inline]
    pub(super) fn count_sent(&mut self, messages: usize) -> Colour {
        self.balance[self.colour.index()] += messages as i64;
        self.colour
    }

    #[inline]
    pub(super) fn count_received(&mut self, colour: Colour, messages: usize) {
        self.balance[colour.index()] -= messages as i64;
    }

    /// Starts the running minimum afresh.
    pub fn track_sends(&mut self) {
        self.pass_on_recent();
        self.since_tracked = Key::NEVER;
    }

    /// The least message or anti-message sent since [`track_sends`](Self::track_sends).
    pub fn least_sent(&self) -> Key {
        self.since_tracked.min(self.recent)
    }

    /// The least sent since the last call. It is apart from the minimum that GVT tracks.
    #[inline]
    pub fn take_least_sent(&mut self) -> Key {
        self.pass_on_recent();
        std::mem::replace(&mut self.since_taken, Key::NEVER)
    }

    /// Gives later parcels the other colour, and returns the old one.
    pub fn change_colour(&mut self) -> Colour {
        let old = self.colour;
        self.colour = Colour(!old.0);
        old
    }

    /// Sent minus received in one colour. The sum over all workers is what is in flight.
    pub fn balance(&self, colour: Colour) -> i64 {
        self.balance[colour.index()]
    }

    pub fn total_balance(&self) -> i64 {
        self.balance.iter().sum()
    }
}
