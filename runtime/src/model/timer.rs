//! Events that an LP sends itself, and may take back.

use std::num::NonZeroU64;

use super::outbox::Request;
use super::{Context, LpId};
use crate::payload::Payload;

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

impl<E> Context<'_, E> {
    /// Sends `event` to this LP as [`send`](Self::send) does, and returns a handle to cancel it by.
    #[inline]
    pub fn set_timer(&mut self, delay: f64, event: E) -> Timer {
        self.arm(|ctx| ctx.send(ctx.lp, delay, event))
    }

    /// Takes back a timer. It then reaches no handler, and is neither counted nor in the digest.
    ///
    /// The event fails with [`FaultKind::StaleTimer`](crate::FaultKind::StaleTimer) if the timer has
    /// fired, has been cancelled, or is another LP's.
    #[inline]
    pub fn cancel(&mut self, timer: Timer) {
        self.outbox.request(Request::Cancel(timer));
    }

    /// Makes a timer of the one event that `send` sends.
    #[inline]
    pub(super) fn arm(&mut self, send: impl FnOnce(&mut Self)) -> Timer {
        let timer = Timer::new(self.lp, self.sends);
        send(self);
        match &mut self.first {
            Some(sent) if self.sends - self.sends_before == 1 => sent.is_timer = Payload::new(true),
            _ => self
                .outbox
                .sends
                .last_mut()
                .into_iter()
                .for_each(|it| it.tag = it.tag.timer_if(true)),
        }
        self.outbox.request(Request::Arm(timer));
        timer
    }
}
