//! Judges one experiment, in which the run tries another number of workers.
//!
//! An experiment has no fixed length. It goes on until it has beaten the baseline's rate, or has
//! lost as much time as it is allowed to. So a hopeless experiment is brief, and a close one is
//! measured well.

use super::progress::{Loss, Progress};

/// The shortest sample from which a rate is judged.
pub(super) const SHORTEST_NANOS: f64 = 1e6;
/// The fewest events that a sample must have for each worker.
pub(super) const FEWEST_EVENTS: f64 = 8.0;
/// An experiment that has not won after this time has lost. The time is long enough for load
/// balancing to even out the loads.
const LONGEST_NANOS: f64 = 4e7;
/// The number of rounds that an experiment should have had by the time that it loses.
const ROUNDS_TO_LOSE: f64 = 6.0;
/// An experiment wins if its rate exceeds the baseline's rate by this factor.
const WIN: f64 = 1.03;

/// A number of workers, and its rate in events per nanosecond when it was last tried.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub workers: usize,
    pub rate: f64,
}

/// How an experiment has ended.
pub(super) enum Verdict {
    /// The new number of workers was faster, with this `rate` in its last sample.
    Won { rate: f64 },
    /// The new number of workers had this `rate` overall, and lost `nanos` against the baseline.
    Lost { rate: f64, nanos: f64 },
}

/// An experiment that is under way.
pub(super) struct Experiment {
    /// The number of workers that was active before, with the rate to beat.
    pub baseline: Contender,
    began: Progress,
    /// The start of the current sample. Each sample is about as long as all earlier samples
    /// together, so that later samples leave the warm-up behind.
    sample_from: Progress,
    /// The time lost so far, compared with running at the baseline's rate.
    loss: Loss,
    /// The experiment fails once it has lost more nanoseconds than this.
    allowed_loss: f64,
}

impl Experiment {
    pub fn new(baseline: Contender, now: &Progress, allowed_loss: f64) -> Self {
        Self { baseline, began: *now, sample_from: *now, loss: Loss::default(), allowed_loss }
    }

    /// Starts measuring, now that the LPs have moved. The migration `took` this number of
    /// nanoseconds. The warm-up takes about as long again, so that time is added to the allowed
    /// loss.
    pub fn begin(&mut self, now: &Progress, took: f64) {
        *self = Self::new(self.baseline, now, self.allowed_loss + took);
    }

    /// The time within which the next round should come.
    pub fn round_nanos(&self) -> f64 {
        self.allowed_loss / ROUNDS_TO_LOSE
    }

    /// Takes in the round from `before` to `now`, in which this number of `workers` was active.
    /// Returns a verdict if the experiment is over.
    pub fn judge(&mut self, before: &Progress, now: &Progress, workers: usize) -> Option<Verdict> {
        let (age, from) = (now.nanos - self.began.nanos, self.sample_from);
        let ends_sample = now.nanos - from.nanos > (age / 2.0).max(SHORTEST_NANOS)
            && now.events - from.events > FEWEST_EVENTS * workers as f64;
        if ends_sample {
            self.sample_from = *now;
        }
        self.loss.add(now.loss_since(before, self.baseline.rate));

        if ends_sample && now.rate_since(&from) > WIN * self.baseline.rate {
            Some(Verdict::Won { rate: now.rate_since(&from) })
        } else if self.loss.nanos > self.allowed_loss || (ends_sample && age > LONGEST_NANOS) {
            let rate = now.rate_since(&self.began).max(f64::MIN_POSITIVE);
            Some(Verdict::Lost { rate, nanos: self.loss.nanos })
        } else {
            None
        }
    }
}
