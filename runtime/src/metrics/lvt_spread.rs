//! Describes how far apart the local virtual times are at one round.
//!
//! The workers add their times to a [`Tally`], which can be merged up the tree. This module turns
//! the merged tally into the few numbers that the user sees.

use crate::stats::Tally;

/// How the local virtual times (LVTs) were spread at one GVT round.
///
/// An LVT is the greatest time that a worker or an LP has executed and not undone, or 0 before its
/// first event. [`Simulation::lvt_profile`](crate::Simulation::lvt_profile) chooses whether the
/// LVTs of workers or of LPs are measured.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct LvtSpread {
    /// The least LVT.
    pub min: f64,
    /// The mean of the LVTs.
    pub mean: f64,
    /// The greatest LVT.
    pub max: f64,
    /// The population standard deviation of the LVTs, which is also called their *disparity*.
    pub stddev: f64,
}

impl LvtSpread {
    /// Returns the spread of the `times`. Returns `None` if there are no times, or if they are so
    /// far apart that their variance overflows.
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
