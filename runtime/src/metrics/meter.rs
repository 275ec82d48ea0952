//! Times a repeated operation, such as saving a state.
//!
//! The operation may take far less time than reading the clock, or far more. So a quick operation
//! is timed only now and then, and each such *sample* stands for the operations that were skipped
//! before it. A slow operation is timed every time.

use std::time::Instant;

use crate::machine;

/// A quick operation is timed once in this number of calls.
const SAMPLING: u32 = 256;
/// After a sample that is longer than this, the next operation is timed too.
const SLOW_NANOS: u64 = 2000;

/// Estimates the total time that one kind of operation takes.
pub(crate) struct Meter {
    /// A quick operation is timed once in this number of calls.
    sampling: u32,
    /// The estimated time since the last call of [`take_nanos`](Self::take_nanos).
    nanos: u64,
    /// The number of operations still to skip before the next sample.
    countdown: u32,
    /// The number of skipped operations that the next sample will stand for.
    skipped: u32,
    /// The length of the last sample, in nanoseconds.
    last_sample: u64,
}

impl Meter {
    /// Creates a meter that samples. It suits operations that all take about the same time.
    pub fn sampling() -> Self {
        Self { sampling: SAMPLING, ..Self::exact() }
    }

    /// Creates a meter that times every operation.
    pub fn exact() -> Self {
        Self { sampling: 1, nanos: 0, countdown: 0, skipped: 0, last_sample: 0 }
    }

    /// Returns the estimated time of the operations since the last call, and resets the estimate.
    pub fn take_nanos(&mut self) -> u64 {
        std::mem::take(&mut self.nanos)
    }

    /// The latest sample, which serves as an estimate of what the last operation cost.
    pub fn latest_nanos(&self) -> u64 {
        self.last_sample
    }

    /// Call this before the operation, and pass its result to [`stop`](Self::stop) afterwards. It
    /// returns `None` if this operation is not to be timed.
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
        // The second reading measures the cost of reading the clock, which is then subtracted.
        let (stopped, again) = (machine::now(), machine::now());
        let nanos = (stopped - started).saturating_sub(again - stopped).as_nanos() as u64;
        // A stall may have inflated this sample. So the skipped operations are charged no more than
        // about twice the previous sample.
        let typical = nanos.min(2 * self.last_sample + 20);
        self.nanos += nanos + typical * u64::from(self.skipped);
        self.skipped = if nanos > SLOW_NANOS { 0 } else { self.sampling - 1 };
        (self.countdown, self.last_sample) = (self.skipped, nanos);
    }
}
