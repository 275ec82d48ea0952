//! The mean of a level over time.

use std::iter::Sum;

use crate::base::Time;

/// A level that changes now and then, such as a queue's length, with each value weighted by how long it has
/// held. A time before the last change counts as the time of that change.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct TimeAverage {
    /// The level since the last change, summed over so many merged `series`.
    level: f64,
    series: f64,
    since: Time,
    /// Until then: the integral of the level, and the time observed.
    area: f64,
    span: f64,
}

/// A level of 0 from time 0.
impl Default for TimeAverage {
    fn default() -> Self {
        Self::new(Time::ZERO, 0.0)
    }
}

impl TimeAverage {
    /// Starts to observe at `now`.
    pub fn new(now: Time, level: f64) -> Self {
        Self { level, series: 1.0, since: now, area: 0.0, span: 0.0 }
    }

    /// The level is this from `now` on.
    #[inline]
    pub fn set(&mut self, now: Time, level: f64) {
        *self = Self { level, ..self.at(now) };
    }

    /// The level changes by `step` at `now`.
    #[inline]
    pub fn add(&mut self, now: Time, step: f64) {
        self.set(now, self.level + step);
    }

    /// Forgets all before `now`, and keeps the level.
    pub fn reset(&mut self, now: Time) {
        *self = Self { area: 0.0, span: 0.0, ..self.at(now) };
    }

    /// Pools `other` with this one. The mean is then that over both, by the time that each was observed, and
    /// the level is their sum.
    pub fn merge(&mut self, other: &Self) {
        let since = self.since.max(other.since);
        let (one, other) = (self.at(since), other.at(since));
        let (level, series) = (one.level + other.level, one.series + other.series);
        *self =
            Self { level, series, since, area: one.area + other.area, span: one.span + other.span };
    }

    /// The level now.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// The mean level until `now`, if any time has been observed.
    pub fn mean(&self, now: Time) -> Option<f64> {
        let Self { area, span, .. } = self.at(now);
        (span > 0.0).then(|| area / span)
    }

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

/// Merges them.
impl<'a> Sum<&'a Self> for TimeAverage {
    fn sum<I: Iterator<Item = &'a Self>>(averages: I) -> Self {
        let mut all = Self { series: 0.0, ..Self::default() };
        averages.for_each(|average| all.merge(average));
        all
    }
}
