//! The handle of a timer, which is an event that an LP sends itself and may cancel.
//!
//! A timer is identified by its LP and by that LP's count of sends. Neither depends on a worker, so
//! a handle stays valid when its LP is moved or saved.

use std::num::NonZeroU64;

use crate::base::LpId;

/// The handle of a timer that has been [set](crate::Context::set_timer). Keep it in the LP's state
/// as an `Option<Timer>`, and set that to `None` when the timer fires or is cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Timer {
    pub(crate) lp: LpId,
    /// Which of the LP's sends the timer is. It counts from 1, so that an `Option<Timer>` needs no
    /// extra space.
    send: NonZeroU64,
}

impl Timer {
    #[inline]
    pub(crate) fn new(lp: LpId, serial: u64) -> Self {
        Self { lp, send: NonZeroU64::MIN.saturating_add(serial) }
    }

    /// The number of events that the LP had sent before this one.
    #[inline]
    pub(crate) fn serial(self) -> u64 {
        self.send.get() - 1
    }
}
