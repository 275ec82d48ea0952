//! The spread of local virtual times.

use crate::stats::Tally;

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

impl LvtSpread {
    /// The spread of the `times`, unless there are none or they are too far apart to compute it.
    pub(crate) fn of(times: &Tally) -> Option<Self> {
        let (min, mean, max, count) =
            (times.min()?, times.mean()?, times.max()?, times.count() as f64);
        let stddev = (times.variance().unwrap_or(0.0) * ((count - 1.0) / count)).sqrt();
        stddev.is_finite().then(|| Self { min, mean: mean.clamp(min, max), max, stddev })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spread_survives_a_large_offset() {
        let times = [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0].map(|time| time + 1e12);
        let spread = LvtSpread::of(&times.into_iter().collect()).unwrap();
        assert!((spread.stddev - 2.0).abs() < 1e-3 && (spread.mean - 1e12 - 5.0).abs() < 1e-3);
        assert_eq!(LvtSpread::of(&Tally::new()), None);
    }
}
