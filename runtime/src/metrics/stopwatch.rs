//! Divides a worker's wall time among its activities, such as executing events or waiting.
//!
//! A worker is in exactly one [`Activity`] at a time. So one reading of the clock both ends an
//! activity and begins the next, and no time goes uncounted.

use std::time::{Duration, Instant};

use crate::machine;
use crate::outcome::{Activity, ByActivity, Counters, TimeSplit, Timeline};

/// Adds up the time that one worker spends in each activity.
pub(crate) struct Stopwatch {
    /// The current activity, which began at `since`.
    activity: Activity,
    since: Instant,
    /// The total time of each activity, without the time since `since`.
    nanos: ByActivity,
    /// Records when the worker did what, if the run is traced.
    pub timeline: Option<Box<Timeline>>,
}

impl Stopwatch {
    pub fn start(activity: Activity) -> Self {
        Self { activity, since: machine::now(), nanos: ByActivity::default(), timeline: None }
    }

    /// Forgets the time so far, which was set-up, and begins `activity`.
    pub fn reset(&mut self, activity: Activity) {
        self.timeline.iter_mut().for_each(|timeline| timeline.clear());
        *self = Self { timeline: self.timeline.take(), ..Self::start(activity) };
    }

    /// Begins `activity` after a pause. The time of the pause is not counted.
    pub fn restart(&mut self, activity: Activity) {
        (self.activity, self.since) = (activity, machine::now());
    }

    /// Changes to `activity`, and returns the previous activity. It reads the clock only if the two
    /// differ.
    #[inline]
    pub fn switch(&mut self, activity: Activity) -> Activity {
        let before = self.activity;
        if activity != before {
            self.begin(activity);
        }
        before
    }

    /// The time since the current activity began.
    pub fn elapsed(&self) -> Duration {
        machine::now() - self.since
    }

    /// Ends the current activity and begins `next`, even if they are the same. Returns the time of
    /// the change.
    pub fn begin(&mut self, next: Activity) -> Instant {
        let now = machine::now();
        let nanos = (now - self.since).as_nanos() as u64;
        self.nanos[self.activity as usize] += nanos;
        if let Some(timeline) = &mut self.timeline {
            timeline.add(self.activity, nanos);
        }
        (self.activity, self.since) = (next, now);
        now
    }

    /// Returns `counters` with the times spent executing and waiting filled in.
    pub fn stamp(&self, counters: Counters) -> Counters {
        let [executing, _, idle, throttled, gvt, ..] = self.nanos;
        Counters { executing_nanos: executing, waiting_nanos: idle + throttled + gvt, ..counters }
    }

    /// Sums up the worker's time for the user. Time spent executing counts as wasted if it went
    /// into saving or restoring states, or into events that were undone.
    pub fn split(&self, counters: &Counters) -> TimeSplit {
        let [executing, _, idle, throttled, gvt, collecting, resting] =
            self.nanos.map(|nanos| nanos as f64 / 1e9);
        let useful = self.stamp(*counters).handling_nanos() as f64 / 1e9 * counters.survival();
        TimeSplit {
            useful,
            wasted: executing - useful,
            idle: idle + resting,
            throttled,
            gvt: gvt + collecting,
        }
    }
}
