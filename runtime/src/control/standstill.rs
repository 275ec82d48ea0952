//! Notices when virtual time stands still.
//!
//! A model whose events keep sending each other with zero delay never leaves its instant. This
//! module measures how long the current instant has lasted in wall time, so that the user can be
//! warned, and so that a stop does not wait for ever.

use std::time::{Duration, Instant};

use crate::base::Time;
use crate::event::Key;
use crate::outcome::Warning;

/// A stop does not wait longer than this for an instant to finish. An instant that lasts longer may
/// also be an endless loop.
pub(super) const LONG_INSTANT: Duration = Duration::from_secs(1);
/// A long instant causes a warning only if its chain of zero-delay events is deeper than this.
/// Models such as circuits settle in far fewer steps.
const SUSPECT_DEPTH: u32 = 1024;

/// Measures how long the run has been at one virtual time.
#[derive(Default)]
pub(crate) struct Standstill {
    /// The latest virtual time, and the wall time at which it was first seen.
    instant: Option<(f64, Instant)>,
    has_warned: bool,
}

impl Standstill {
    /// Notes that the run has reached `key`. Returns a warning if the model seems to be in an
    /// endless loop, but only the first time.
    pub fn observe(&mut self, key: Key, now: Instant) -> Option<Warning> {
        if self.instant.is_none_or(|(time, _)| time != key.time()) {
            self.instant = Some((key.time(), now));
        }
        let is_suspect = key.depth() > SUSPECT_DEPTH && self.length(now) > LONG_INSTANT;
        (is_suspect && !std::mem::replace(&mut self.has_warned, true))
            .then(|| Warning::TimeStandsStill { time: Time::new(key.time()), lp: key.sender() })
    }

    /// The wall time for which virtual time has not moved.
    pub(super) fn length(&self, now: Instant) -> Duration {
        self.instant.map_or(Duration::ZERO, |(_, since)| now - since)
    }
}
