//! Time in whole ticks. An `f64` holds every whole number up to 2⁵³, so ticks are ordinary times that
//! are checked to stay exact.

use super::context::Context;
use super::outbox::fail;
use super::timer::Timer;
use crate::base::{LpId, MAX_TICK, Time};
use crate::error::{FaultKind, TickError};

impl Time {
    /// The time of a tick.
    ///
    /// # Errors
    /// If it is beyond [`MAX_TICK`].
    #[inline]
    pub fn from_ticks(ticks: u64) -> Result<Self, TickError> {
        exactly(ticks.into())
    }

    /// The tick that this time is.
    ///
    /// # Errors
    /// If it is not a whole number from 0 to [`MAX_TICK`].
    #[inline]
    pub fn ticks(self) -> Result<u64, TickError> {
        let (time, ticks) = (self.as_f64(), self.as_f64() as u64);
        if ticks > MAX_TICK {
            Err(TickError::OutOfRange(time as u128))
        } else if ticks as f64 == time {
            Ok(ticks)
        } else {
            Err(TickError::NotWhole(self))
        }
    }
}

#[inline]
fn exactly(ticks: u128) -> Result<Time, TickError> {
    if ticks <= MAX_TICK.into() {
        Ok(Time::new(ticks as u64 as f64))
    } else {
        Err(TickError::OutOfRange(ticks))
    }
}

#[inline]
fn or_fail<T>(result: Result<T, TickError>) -> T {
    result.unwrap_or_else(|error| fail(FaultKind::Tick(error)))
}

impl<E> Context<'_, E> {
    /// [`now`](Self::now) in ticks. The handler fails here if that is not a whole number.
    #[inline]
    pub fn tick(&self) -> u64 {
        or_fail(self.now().ticks())
    }

    /// Sends `event` to arrive exactly so many `ticks` from now. It fails as [`send`](Self::send) and
    /// [`tick`](Self::tick) do, and if the arrival is beyond [`MAX_TICK`].
    #[inline]
    pub fn send_ticks(&mut self, to: LpId, ticks: u64, event: E) {
        or_fail(exactly(u128::from(self.tick()) + u128::from(ticks)));
        let (delay, lookahead) = (ticks as f64, self.outbox.rules.lookahead);
        // Nothing has been rounded, so nothing is forgiven.
        if delay < lookahead && to != self.lp {
            fail(FaultKind::BelowLookahead { delay, lookahead });
        }
        self.send(to, delay, event);
    }

    /// [`set_timer`](Self::set_timer), with the delay as for [`send_ticks`](Self::send_ticks).
    pub fn set_timer_ticks(&mut self, ticks: u64, event: E) -> Timer {
        self.arm(|ctx| ctx.send_ticks(ctx.lp, ticks, event))
    }
}
