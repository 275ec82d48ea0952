//! Where a worker's time goes.

use std::time::{Duration, Instant};

use crate::machine;
use crate::outcome::{Activity, ByActivity, Counters, TimeSplit, Timeline};

pub(crate) struct Stopwatch {
    activity: Activity,
    since: Instant,
    nanos: ByActivity,
    /// If the run is traced.
    pub timeline: Option<Box<Timeline>>,
}

impl Stopwatch {
    pub fn start(activity: Activity) -> Self {
        Self { activity, since: machine::now(), nanos: ByActivity::default(), timeline: None }
    }

    /// Forgets all that came before, which was set-up.
    pub fn reset(&mut self, activity: Activity) {
        self.timeline.iter_mut().for_each(|timeline| timeline.clear());
        *self = Self { timeline: self.timeline.take(), ..Self::start(activity) };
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
        let nanos = (now - self.since).as_nanos() as u64;
        self.nanos[self.activity as usize] += nanos;
        if let Some(timeline) = &mut self.timeline {
            timeline.add(self.activity, nanos);
        }
        (self.activity, self.since) = (next, now);
        now
    }

    pub fn stamp(&self, counters: Counters) -> Counters {
        let [executing, _, idle, throttled, gvt, ..] = self.nanos;
        Counters { executing_nanos: executing, waiting_nanos: idle + throttled + gvt, ..counters }
    }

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
