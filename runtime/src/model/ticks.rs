//! Helpers for models that count time in whole numbers, which the API calls *ticks*. These have
//! nothing to do with the ticks in which a worker takes its events.
//!
//! An `f64` holds every whole number up to 2⁵³. So ticks are ordinary times, and the methods here
//! only check that they stay exact.

use super::context::Context;
use super::outbox::fail;
use super::timer::Timer;
use crate::base::{LpId, MAX_TICK, Time};
use crate::error::{FaultKind, TickError};

impl Time {
    /// Converts a whole number of ticks to a time. One tick is one unit of time.
    ///
    /// # Errors
    /// If `ticks` is beyond [`MAX_TICK`].
    #[inline]
    pub fn from_ticks(ticks: u64) -> Result<Self, TickError> {
        exactly(ticks.into())
    }

    /// Converts this time to a whole number of ticks.
    ///
    /// # Errors
    /// If the time is not a whole number from 0 to [`MAX_TICK`].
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

/// Converts `ticks` to a time, unless it is beyond [`MAX_TICK`]. It takes a `u128` so that a sum of
/// two `u64`s cannot overflow.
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
    /// Returns [`now`](Self::now) in ticks. The handler fails here if the time is not a whole
    /// number.
    #[inline]
    pub fn tick(&self) -> u64 {
        or_fail(self.now().ticks())
    }

    /// Sends `event` to arrive at `to` exactly `ticks` ticks from now. It fails as
    /// [`send`](Self::send) and [`tick`](Self::tick) do, and also if the arrival is beyond
    /// [`MAX_TICK`].
    #[inline]
    pub fn send_ticks(&mut self, to: LpId, ticks: u64, event: E) {
        or_fail(exactly(u128::from(self.tick()) + u128::from(ticks)));
        let (delay, lookahead) = (ticks as f64, self.outbox.rules.lookahead);
        // `send` allows for rounding in its test of the lookahead. Ticks are exact, so the test
        // here is strict.
        if delay < lookahead && to != self.lp {
            fail(FaultKind::BelowLookahead { delay, lookahead });
        }
        self.send(to, delay, event);
    }

    /// Like [`set_timer`](Self::set_timer), but with a delay in ticks, as for
    /// [`send_ticks`](Self::send_ticks).
    pub fn set_timer_ticks(&mut self, ticks: u64, event: E) -> Timer {
        self.arm(|ctx| ctx.send_ticks(ctx.lp, ticks, event))
    }
}
