//! The mean of a level over virtual time. Only the level's integral is kept, and not its history.

use std::iter::Sum;

use crate::base::Time;

/// The mean over time of a level that changes now and then, such as a queue's length. Each value of
/// the level is weighted by how long it has held.
///
/// If a method is given a time before the last change, it uses the time of the last change instead.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct TimeAverage {
    /// The current level. After a merge, it is the sum of the merged levels.
    level: f64,
    /// The number of levels that have been merged into this one, or 1 if there has been no merge.
    series: f64,
    /// The time up to which `area` and `span` have been added up.
    since: Time,
    /// The integral of the level over time.
    area: f64,
    /// The time that has been observed, summed over the merged levels.
    span: f64,
}

/// Starts to observe at time 0, with a level of 0.
impl Default for TimeAverage {
    fn default() -> Self {
        Self::new(Time::ZERO, 0.0)
    }
}

impl TimeAverage {
    /// Starts to observe at `now`, with this `level`.
    pub fn new(now: Time, level: f64) -> Self {
        Self { level, series: 1.0, since: now, area: 0.0, span: 0.0 }
    }

    /// Sets the level from `now` on.
    #[inline]
    pub fn set(&mut self, now: Time, level: f64) {
        *self = Self { level, ..self.at(now) };
    }

    /// Changes the level by `step` at `now`.
    #[inline]
    pub fn add(&mut self, now: Time, step: f64) {
        self.set(now, self.level + step);
    }

    /// Forgets everything before `now`, but keeps the current level.
    pub fn reset(&mut self, now: Time) {
        *self = Self { area: 0.0, span: 0.0, ..self.at(now) };
    }

    /// Merges `other` into this average. The mean is then the mean of both, each weighted by the
    /// time for which it was observed. The level is the sum of the two levels.
    pub fn merge(&mut self, other: &Self) {
        let since = self.since.max(other.since);
        let (one, other) = (self.at(since), other.at(since));
        let (level, series) = (one.level + other.level, one.series + other.series);
        *self =
            Self { level, series, since, area: one.area + other.area, span: one.span + other.span };
    }

    /// The current level.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// The mean level until `now`, if any time has been observed.
    pub fn mean(&self, now: Time) -> Option<f64> {
        let Self { area, span, .. } = self.at(now);
        (span > 0.0).then(|| area / span)
    }

    /// Returns a copy in which the current level has been integrated up to `now`.
    #[inline]
    fn at(&self, now: Time) -> Self {
        let since = self.since.max(now);
        let held = since - self.since;
        Self {
            since,
            area: self.area + self.level * held,
            span: self.span + self.series * held,
            ..*self
        }
    }
}

/// Merges all the averages into one.
impl<'a> Sum<&'a Self> for TimeAverage {
    fn sum<I: Iterator<Item = &'a Self>>(averages: I) -> Self {
        let mut all = Self { series: 0.0, ..Self::default() };
        averages.for_each(|average| all.merge(average));
        all
    }
}
