//! The sends that the breathing engine holds back.
//!
//! That engine lets a send leave its worker only when the sending event can no longer be undone. So
//! it never mails an anti-message. A rollback *retracts* the send instead, by removing it from the
//! sends that are held here.

use super::cancelled::{Identities, drop_twins};
use crate::event::{AntiMessage, Event, Key};

/// The sends for other workers that have not been released yet.
pub(crate) struct HeldSends<P> {
    pub sends: Vec<Event<P>>,
    /// The least key among `sends`, or [`Key::NEVER`] if there are none.
    pub least: Key,
    /// The identities of the sends that have just been undone, and are still in `sends`.
    pub retracted: Vec<(Key, u32)>,
}

impl<P> HeldSends<P> {
    /// Notes that the next call of [`drop_retracted`](Self::drop_retracted) must drop the twin of
    /// `anti`.
    pub fn retract(&mut self, anti: &AntiMessage) {
        self.retracted.push(anti.identity());
    }

    /// Drops the retracted sends, and brings `least` up to date.
    pub fn drop_retracted(&mut self) {
        // `drop_twins` needs the identities in order, and `Identities::new` sorts them.
        Identities(self.retracted) = Identities::new(std::mem::take(&mut self.retracted));
        drop_twins(&mut self.sends, &self.retracted);
        if self.retracted.first().is_some_and(|&(key, _)| key == self.least) {
            self.least = self.sends.iter().map(|event| event.key).min().unwrap_or(Key::NEVER);
        }
        self.retracted.clear();
    }
}
