//! Keeps the count, mean, variance and range of observations, without storing the observations.

use std::iter::Sum;

/// A summary of observations, such as waiting times. A figure is `None` while there are too few
/// observations to define it.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Tally {
    count: u64,
    mean: f64,
    /// The sum of the squared distances from the mean. A plain sum of squares would lose precision
    /// to cancellation when the variance is computed.
    spread: f64,
    min: f64,
    max: f64,
}

impl Tally {
    /// Returns a tally with no observations.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an observation.
    #[inline]
    pub fn record(&mut self, value: f64) {
        self.merge(&Self { count: 1, mean: value, spread: 0.0, min: value, max: value });
    }

    /// Forgets all observations.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// Adds the observations of `other`.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            *self = *other;
        } else if other.count > 0 {
            let (gap, count) = (other.mean - self.mean, self.count + other.count);
            let shift = gap * other.count as f64 / count as f64;
            self.spread += other.spread + gap * shift * self.count as f64;
            (self.count, self.mean) = (count, self.mean + shift);
            (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        }
    }

    /// The number of observations.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The mean of the observations.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    /// The sample variance of the observations, which divides by one less than their count.
    pub fn variance(&self) -> Option<f64> {
        (self.count > 1).then(|| self.spread / (self.count - 1) as f64)
    }

    /// The least observation.
    pub fn min(&self) -> Option<f64> {
        (self.count > 0).then_some(self.min)
    }

    /// The greatest observation.
    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }

    /// Packs the tally into plain words, which [`from_words`](Self::from_words) unpacks.
    pub(crate) fn to_words(self) -> [u64; 5] {
        let [mean, spread, min, max] =
            [self.mean, self.spread, self.min, self.max].map(f64::to_bits);
        [self.count, mean, spread, min, max]
    }

    pub(crate) fn from_words([count, rest @ ..]: [u64; 5]) -> Self {
        let [mean, spread, min, max] = rest.map(f64::from_bits);
        Self { count, mean, spread, min, max }
    }
}

impl FromIterator<f64> for Tally {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut tally = Self::new();
        values.into_iter().for_each(|value| tally.record(value));
        tally
    }
}

/// Merges all the tallies into one.
impl<'a> Sum<&'a Self> for Tally {
    fn sum<I: Iterator<Item = &'a Self>>(tallies: I) -> Self {
        let mut all = Self::new();
        tallies.for_each(|tally| all.merge(tally));
        all
    }
}
