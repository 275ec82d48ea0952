//! Events that an LP sends itself, and may take back.

use std::num::NonZeroU64;

use crate::base::LpId;

/// The handle of a timer that has been [set](Context::set_timer). Keep it in the LP's state, as an
/// `Option<Timer>` that is emptied when the timer fires or is cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Timer {
    pub(crate) lp: LpId,
    /// Which of the LP's sends it is, from 1.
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
