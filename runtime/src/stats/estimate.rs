//! Estimates a mean from independent values, with a confidence interval from Student's t
//! distribution. The quantile is found by bisection, so any confidence works and no table is
//! needed.

use std::f64::consts::FRAC_PI_2;
use std::fmt;

use super::error::StatisticError;
use super::tally::Tally;

/// The degrees of freedom are capped here, because the work grows with them. More would narrow a
/// 95% interval by less than 2 parts in 100,000.
const MOST_DEGREES_OF_FREEDOM: u64 = 100_000;
/// A half-width in this range is printed as a plain decimal, and any other with an exponent.
const PLAIN_WIDTHS: std::ops::Range<f64> = 1e-9..1e9;

/// The mean of independent values, and a confidence interval for it.
///
/// Use one value from each [replication](crate::Simulation::replicate), for example. The
/// observations within one run are seldom independent, and would give an interval that is too
/// narrow.
///
/// An estimate prints as `mean ± half_width`. Both are rounded at the second significant digit of
/// the half-width, unless the format gives a precision.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean of the values.
    pub mean: f64,
    /// How far the interval reaches on either side of the mean.
    pub half_width: f64,
    /// The probability that such an interval contains the true mean, if the values are about
    /// normally distributed.
    pub confidence: f64,
    /// The number of values.
    pub count: u64,
}

impl Estimate {
    /// Estimates the mean of `values`, at a `confidence` such as 0.95.
    ///
    /// # Errors
    /// If there are fewer than two values, a value is not finite, or the confidence is not between
    /// 0 and 1.
    pub fn new(
        values: impl IntoIterator<Item = f64>,
        confidence: f64,
    ) -> Result<Self, StatisticError> {
        if !(confidence > 0.0 && confidence < 1.0) {
            return Err(StatisticError::BadConfidence(confidence));
        }
        let tally: Tally = values.into_iter().collect();
        let count = tally.count();
        let (mean, variance) =
            tally.mean().zip(tally.variance()).ok_or(StatisticError::TooFewValues(count))?;
        let half_width = student_quantile(confidence, (count - 1).min(MOST_DEGREES_OF_FREEDOM))
            * (variance / count as f64).sqrt();
        let estimate = Self { mean, half_width, confidence, count };
        (mean + half_width).is_finite().then_some(estimate).ok_or(StatisticError::NotFinite)
    }

    /// The lower end of the interval.
    pub fn low(&self) -> f64 {
        self.mean - self.half_width
    }

    /// The upper end of the interval.
    pub fn high(&self) -> f64 {
        self.mean + self.half_width
    }

    /// Whether the interval holds `value`.
    pub fn contains(&self, value: f64) -> bool {
        (self.low()..=self.high()).contains(&value)
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { mean, half_width, .. } = *self;
        let exponent = |value: f64| value.abs().log10().floor();
        match f.precision() {
            Some(decimals) => write!(f, "{mean:.decimals$} ± {half_width:.decimals$}"),
            None if half_width == 0.0 => write!(f, "{mean:?} ± 0"),
            None if PLAIN_WIDTHS.contains(&half_width) => {
                let decimals = (1.0 - exponent(half_width)).max(0.0) as usize;
                write!(f, "{mean:.decimals$} ± {half_width:.decimals$}")
            }
            None => {
                let decimals =
                    (1.0 + exponent(mean) - exponent(half_width)).clamp(0.0, 16.0) as usize;
                write!(f, "{mean:.decimals$e} ± {half_width:.1e}")
            }
        }
    }
}

/// Returns the `t` for which Student's distribution with `freedom` degrees of freedom has the
/// probability `confidence` between `-t` and `t`. It bisects on an angle, whose range is finite.
fn student_quantile(confidence: f64, freedom: u64) -> f64 {
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..f64::MANTISSA_DIGITS {
        let angle = f64::midpoint(low, high);
        *if probability_within(angle, freedom) < confidence { &mut low } else { &mut high } = angle;
    }
    (freedom as f64).sqrt() * high.tan()
}

/// Returns the probability that Student's distribution has within `±√freedom × tan(angle)`. For
/// whole degrees of freedom it is a finite sum.
fn probability_within(angle: f64, freedom: u64) -> f64 {
    let ((sin, cos), is_odd) = (angle.sin_cos(), freedom % 2 == 1);
    let (mut term, mut sum) = (if is_odd { cos } else { 1.0 }, 0.0);
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    if is_odd { (angle + sin * sum) / FRAC_PI_2 } else { sin * sum }
}

#[cfg(test)]
mod tests {
    #[test]
    fn quantiles_match_the_tables() {
        let rows = [
            (0.95, 1, 12.706),
            (0.95, 2, 4.303),
            (0.95, 9, 2.262),
            (0.99, 30, 2.750),
            (0.9, 5, 2.015),
        ];
        for (confidence, freedom, t) in rows.into_iter().chain([(0.95, 100_000, 1.960)]) {
            assert!((super::student_quantile(confidence, freedom) - t).abs() < 5e-4, "{freedom}");
        }
    }
}
