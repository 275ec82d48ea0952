//! Where a worker's time goes.

use std::time::{Duration, Instant};

use super::Tally;
use crate::machine;

/// One worker's wall time, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct TimeSplit {
    /// Executing events that were committed.
    pub useful: f64,
    /// Executing the others, saving states and restoring them. Execution time is divided by the
    /// counts of events.
    pub wasted: f64,
    /// With no event before the end time, or resting in a run that tunes itself.
    pub idle: f64,
    /// With events that a window, a partner, the cost of saving or the memory limit held back.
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
    /// Not among the active workers.
    Resting,
}

pub(crate) struct Stopwatch {
    activity: Activity,
    since: Instant,
    nanos: [u64; 6],
}

impl Stopwatch {
    pub fn start(activity: Activity) -> Self {
        Self { activity, since: machine::now(), nanos: [0; 6] }
    }

    /// Goes on after a pause, which is not counted.
    pub fn restart(&mut self, activity: Activity) {
        (self.activity, self.since) = (activity, machine::now());
    }

    /// Reads the clock only if the activity changes. Returns the one before.
    #[inline]
    pub fn switch(&mut self, activity: Activity) -> Activity {
        let before = self.activity;
        if activity != before {
            self.begin(activity);
        }
        before
    }

    /// The time that the current activity has taken.
    pub fn elapsed(&self) -> Duration {
        machine::now() - self.since
    }

    /// Ends the current activity, and returns when.
    pub fn begin(&mut self, next: Activity) -> Instant {
        let now = machine::now();
        self.nanos[self.activity as usize] += (now - self.since).as_nanos() as u64;
        (self.activity, self.since) = (next, now);
        now
    }

    pub fn stamp(&self, tally: Tally) -> Tally {
        let [executing, idle, throttled, gvt, ..] = self.nanos;
        Tally { executing_nanos: executing, waiting_nanos: idle + throttled + gvt, ..tally }
    }

    pub fn split(&self, tally: &Tally) -> TimeSplit {
        let [executing, idle, throttled, gvt, collecting, resting] =
            self.nanos.map(|nanos| nanos as f64 / 1e9);
        let useful = self.stamp(*tally).handling_nanos() as f64 / 1e9 * tally.survival();
        TimeSplit {
            useful,
            wasted: executing - useful,
            idle: idle + resting,
            throttled,
            gvt: gvt + collecting,
        }
    }
}
