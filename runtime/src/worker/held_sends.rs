//! The sends that the breathing engine holds back.

use super::cancelled::{Identities, drop_twins};
use crate::event::{AntiMessage, Event, Key};

/// Sends to other workers that the breathing engine holds back until their parents are final.
pub(crate) struct HeldSends<P> {
    pub sends: Vec<Event<P>>,
    pub least: Key,
    /// The identities of those whose sending has just been undone.
    pub retracted: Vec<(Key, u32)>,
}

impl<P> HeldSends<P> {
    /// Has the next [`drop_retracted`](Self::drop_retracted) drop the twin of `anti`.
    pub fn retract(&mut self, anti: &AntiMessage) {
        self.retracted.push(anti.identity());
    }

    pub fn drop_retracted(&mut self) {
        Identities(self.retracted) = Identities::new(std::mem::take(&mut self.retracted));
        drop_twins(&mut self.sends, &self.retracted);
        if self.retracted.first().is_some_and(|&(key, _)| key == self.least) {
            self.least = self.sends.iter().map(|event| event.key).min().unwrap_or(Key::NEVER);
        }
        self.retracted.clear();
    }
}
