//! Notices when virtual time stands still.

use std::time::{Duration, Instant};

use crate::base::Time;
use crate::event::Key;
use crate::outcome::Warning;

/// An instant that lasts longer is not waited for at a stop, and is suspected of being a loop.
pub(super) const LONG_INSTANT: Duration = Duration::from_secs(1);
/// Circuits and the like settle in far fewer steps.
const SUSPECT_DEPTH: u32 = 1024;

#[derive(Default)]
pub(crate) struct Standstill {
    /// The time last seen, and when it was first.
    instant: Option<(f64, Instant)>,
    has_warned: bool,
}

impl Standstill {
    /// Takes in how far the run has come. It warns at most once.
    pub fn observe(&mut self, key: Key, now: Instant) -> Option<Warning> {
        if self.instant.is_none_or(|(time, _)| time != key.time()) {
            self.instant = Some((key.time(), now));
        }
        let is_suspect = key.depth() > SUSPECT_DEPTH && self.length(now) > LONG_INSTANT;
        (is_suspect && !std::mem::replace(&mut self.has_warned, true))
            .then(|| Warning::TimeStandsStill { time: Time::new(key.time()), lp: key.sender() })
    }

    pub(super) fn length(&self, now: Instant) -> Duration {
        self.instant.map_or(Duration::ZERO, |(_, since)| now - since)
    }
}
