//! One try of another number of workers. It goes on until it has won, or has lost as much time as it is
//! allowed to, so a hopeless one is brief and a close one is measured well.

use super::progress::{Loss, Progress};

/// The shortest sample from which a rate is judged, and the fewest events of each worker.
pub(super) const SHORTEST_NANOS: f64 = 1e6;
pub(super) const FEWEST_EVENTS: f64 = 8.0;
/// Long enough for the loads to be evened out.
const LONGEST_NANOS: f64 = 4e7;
/// The rounds that a trial should have had by the time that it is lost.
const ROUNDS_TO_LOSE: f64 = 6.0;
const WIN: f64 = 1.03;

/// A number of workers, and its rate in events per nanosecond when it was last tried.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub workers: usize,
    pub rate: f64,
}

pub(super) enum Verdict {
    Won { rate: f64 },
    Lost { rate: f64, nanos: f64 },
}

pub(super) struct Experiment {
    pub baseline: Contender,
    began: Progress,
    /// The rate is judged over samples that double, so that the warm-up is left behind.
    sample_from: Progress,
    loss: Loss,
    allowed_loss: f64,
}

impl Experiment {
    pub fn new(baseline: Contender, now: &Progress, allowed_loss: f64) -> Self {
        Self { baseline, began: *now, sample_from: *now, loss: Loss::default(), allowed_loss }
    }

    /// The LPs have moved, which `took` so long. The warm-up takes about as long again.
    pub fn begin(&mut self, now: &Progress, took: f64) {
        *self = Self::new(self.baseline, now, self.allowed_loss + took);
    }

    pub fn round_nanos(&self) -> f64 {
        self.allowed_loss / ROUNDS_TO_LOSE
    }

    /// Takes in a round of these `workers`.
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
