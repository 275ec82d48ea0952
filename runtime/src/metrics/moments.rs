//! The spread of local virtual times.

/// The local virtual times (LVTs) at one round. An LVT is the greatest time that a worker
/// or LP has executed and not undone, or 0 before its first.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct LvtSpread {
    /// The least.
    pub min: f64,
    /// The mean.
    pub mean: f64,
    /// The greatest.
    pub max: f64,
    /// The population standard deviation: the disparity.
    pub stddev: f64,
}

/// A mergeable summary. It keeps deviations from the mean, because late in a run the times are too
/// large for a sum of squares to show their spread.
#[derive(Clone, Copy)]
pub(crate) struct Moments {
    count: f64,
    mean: f64,
    squared_deviations: f64,
    min: f64,
    max: f64,
}

impl Moments {
    pub const EMPTY: Self =
        Self { count: 0.0, mean: 0.0, squared_deviations: 0.0, min: f64::INFINITY, max: 0.0 };

    pub fn of(time: f64) -> Self {
        Self { count: 1.0, mean: time, squared_deviations: 0.0, min: time, max: time }
    }

    pub fn words(&self) -> [u64; 5] {
        [self.count, self.mean, self.squared_deviations, self.min, self.max].map(f64::to_bits)
    }

    pub fn from_words(words: [u64; 5]) -> Self {
        let [count, mean, squared_deviations, min, max] = words.map(f64::from_bits);
        Self { count, mean, squared_deviations, min, max }
    }

    pub fn merge(self, other: Self) -> Self {
        let count = self.count + other.count;
        let share = other.count / count.max(1.0);
        let gap = other.mean - self.mean;
        Self {
            count,
            mean: self.mean + gap * share,
            squared_deviations: self.squared_deviations
                + other.squared_deviations
                + gap * (gap * (self.count * share)),
            min: self.min.min(other.min),
            max: self.max.max(other.max),
        }
    }

    pub fn spread(self) -> Option<LvtSpread> {
        let stddev = (self.squared_deviations / self.count).sqrt();
        let Self { min, max, mean, .. } = self;
        stddev.is_finite().then(|| LvtSpread { min, mean: mean.clamp(min, max), max, stddev })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spread_survives_a_large_offset() {
        let times = [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0].map(|time| Moments::of(time + 1e12));
        let spread = times.into_iter().fold(Moments::EMPTY, Moments::merge).spread().unwrap();
        assert!((spread.stddev - 2.0).abs() < 1e-3 && (spread.mean - 1e12 - 5.0).abs() < 1e-3);
        assert_eq!(Moments::EMPTY.merge(Moments::EMPTY).spread(), None);
    }
}
