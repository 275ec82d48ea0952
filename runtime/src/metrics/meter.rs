//! Times an operation that may be far quicker than the clock, or far slower.

use std::time::Instant;

use crate::machine;

/// A quick operation is timed once in this many times.
const SAMPLING: u32 = 256;
/// One that takes longer than this is always timed.
const SLOW_NANOS: u64 = 2000;

pub(crate) struct Meter {
    sampling: u32,
    nanos: u64,
    countdown: u32,
    /// The operations that the next sample stands for, apart from itself.
    skipped: u32,
    last_sample: u64,
}

impl Meter {
    /// For operations that all take about the same time.
    pub fn sampling() -> Self {
        Self { sampling: SAMPLING, ..Self::exact() }
    }

    pub fn exact() -> Self {
        Self { sampling: 1, nanos: 0, countdown: 0, skipped: 0, last_sample: 0 }
    }

    /// An estimate of the time that the operations since the last call took.
    pub fn take_nanos(&mut self) -> u64 {
        std::mem::take(&mut self.nanos)
    }

    /// What the last operation is taken to have cost.
    pub fn latest_nanos(&self) -> u64 {
        self.last_sample
    }

    /// Call it before the operation, and pass what it returns to [`stop`](Self::stop) after.
    #[inline(always)]
    pub fn start(&mut self) -> Option<Instant> {
        match self.countdown.checked_sub(1) {
            Some(left) => {
                self.countdown = left;
                None
            }
            None => {
                std::hint::cold_path();
                Some(machine::now())
            }
        }
    }

    #[inline(always)]
    pub fn stop(&mut self, started: Option<Instant>) {
        if let Some(started) = started {
            self.sample(started);
        }
    }

    #[cold]
    fn sample(&mut self, started: Instant) {
        let (stopped, again) = (machine::now(), machine::now());
        let nanos = (stopped - started).saturating_sub(again - stopped).as_nanos() as u64;
        // A sample that a hiccup has hit must not stand for the others.
        let typical = nanos.min(2 * self.last_sample + 20);
        self.nanos += nanos + typical * u64::from(self.skipped);
        self.skipped = if nanos > SLOW_NANOS { 0 } else { self.sampling - 1 };
        (self.countdown, self.last_sample) = (self.skipped, nanos);
    }
}
