//! Where a worker's time goes.

use std::time::Instant;

use super::Tally;

/// One worker's wall time, in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct TimeSplit {
    /// Executing events that were committed.
    pub useful: f64,
    /// Executing and undoing the others. Execution time is divided by the counts of events.
    pub wasted: f64,
    /// With no event before the end time.
    pub idle: f64,
    /// With events that a window, a partner or the memory limit held back.
    pub throttled: f64,
    /// In GVT rounds: at barriers, collecting fossils, and in commit hooks.
    pub gvt: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Activity {
    Executing,
    Idle,
    Throttled,
    Gvt,
    /// Fossil collection, which costs the same per event however often it is done.
    Collecting,
}

pub(crate) struct Stopwatch {
    activity: Activity,
    since: Instant,
    nanos: [u64; 5],
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { activity: Activity::Executing, since: Instant::now(), nanos: [0; 5] }
    }

    /// Reads the clock only if the activity changes.
    #[inline]
    pub fn switch(&mut self, activity: Activity) {
        if activity != self.activity {
            self.begin(activity);
        }
    }

    /// Ends the current activity, and returns when.
    pub fn begin(&mut self, next: Activity) -> Instant {
        let now = Instant::now();
        self.nanos[self.activity as usize] += (now - self.since).as_nanos() as u64;
        (self.activity, self.since) = (next, now);
        now
    }

    pub fn stamp(&self, tally: Tally) -> Tally {
        let [executing, idle, throttled, gvt, _] = self.nanos;
        Tally { executing_nanos: executing, waiting_nanos: idle + throttled + gvt, ..tally }
    }

    pub fn split(&self, tally: &Tally) -> TimeSplit {
        let [executing, idle, throttled, gvt, collecting] =
            self.nanos.map(|nanos| nanos as f64 / 1e9);
        let useful = executing * tally.survival();
        TimeSplit { useful, wasted: executing - useful, idle, throttled, gvt: gvt + collecting }
    }
}
