//! This module has the least-squares fits from which the horizon models get their exponents.
//!
//! Every fit reduces to fitting a straight line. A power law is a straight line on logarithmic
//! axes, and its exponent is the slope.

use super::Measured;

/// A fitted line, `y = intercept + slope × x`.
pub(super) struct Line {
    pub slope: f64,
    pub intercept: f64,
    /// The weighted mean of the squared vertical distances between the points and the line.
    pub squared_error: f64,
}

/// Fits a line to points given as `(x, y, weight)`. Returns `None` if there are fewer than three
/// points, or if the fit is not finite.
pub(super) fn weighted_line(points: impl Iterator<Item = (f64, f64, f64)>) -> Option<Line> {
    let points: Vec<_> = points.collect();
    let total: f64 = points.iter().map(|point| point.2).sum();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        points.iter().map(|&(x, y, weight)| weight * of(x, y)).sum::<f64>() / total
    };
    let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
    let slope = mean(&|x, y| (x - mean_x) * (y - mean_y)) / mean(&|x, _| (x - mean_x).powi(2));
    let intercept = mean_y - slope * mean_x;
    let squared_error = mean(&|x, y| (y - intercept - slope * x).powi(2));
    (points.len() >= 3 && squared_error.is_finite()).then_some(Line {
        slope,
        intercept,
        squared_error,
    })
}

/// Fits a line to `ln y` against `ln x`, giving all points the same weight.
pub(super) fn log_line(points: impl Iterator<Item = (f64, f64)>) -> Option<Line> {
    weighted_line(points.map(|(x, y)| (x.ln(), y.ln(), 1.0)))
}

/// Fits a power law to `curve`, and returns its exponent.
///
/// The exponent's standard error assumes that the errors of the points are independent. Returns
/// `None` if there are fewer than three points, or if no line fits their logarithms.
pub fn power_law_exponent(curve: &[(f64, Measured)]) -> Option<Measured> {
    let value = log_line(curve.iter().map(|(x, y)| (*x, y.value)))?.slope;
    let centre = curve.iter().map(|(x, _)| x.ln()).sum::<f64>() / curve.len() as f64;
    let spread: f64 = curve.iter().map(|(x, _)| (x.ln() - centre).powi(2)).sum();
    let variance =
        curve.iter().map(|(x, y)| Some(((x.ln() - centre) / spread * y.stderr? / y.value).powi(2)));
    Some(Measured { value, stderr: variance.sum::<Option<f64>>().map(f64::sqrt) })
}

/// Fits `y = a (x - threshold)^exponent` to points in order of rising `x`, and returns
/// `[threshold, exponent, a]`.
///
/// The search tries evenly spaced thresholds below the first `x`, and keeps the threshold whose
/// power law fits best. Returns `None` if the best threshold is at either end of the search,
/// because the law then does not describe the points.
pub(super) fn threshold_law(xs: &[f64], ys: &[f64]) -> Option<[f64; 3]> {
    /// The number of thresholds to try.
    const CANDIDATES: u32 = 4000;
    /// How far below the first `x` the search goes.
    const RANGE: f64 = 1.0;
    let fits = (1..=CANDIDATES).filter_map(|index| {
        let threshold = xs[0] - RANGE * f64::from(index) / f64::from(CANDIDATES);
        Some((
            index,
            threshold,
            log_line(xs.iter().map(|x| x - threshold).zip(ys.iter().copied()))?,
        ))
    });
    let (index, threshold, line) =
        fits.min_by(|a, b| a.2.squared_error.total_cmp(&b.2.squared_error))?;
    (2..CANDIDATES).contains(&index).then_some([threshold, line.slope, line.intercept.exp()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_threshold_law_is_recovered() {
        let xs: Vec<f64> = (0..10).map(|index| 0.2 + 0.02 * f64::from(index)).collect();
        let ys: Vec<f64> = xs.iter().map(|x| 3.0 * (x - 0.07).powf(1.8)).collect();
        let [threshold, exponent, factor] = threshold_law(&xs, &ys).unwrap();
        assert!(
            (threshold - 0.07).abs() < 1e-3
                && (exponent - 1.8).abs() < 0.01
                && (factor - 3.0).abs() < 0.05
        );
        assert_eq!(
            threshold_law(&xs, &xs.iter().map(|x| x.exp()).collect::<Vec<_>>()).map(|_| ()),
            None
        );
    }
}
