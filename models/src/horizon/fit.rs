//! Least-squares fits.

use super::Measured;

pub(super) struct Line {
    pub slope: f64,
    pub intercept: f64,
    pub squared_error: f64,
}

/// Fits points `(x, y, weight)`. It takes three.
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

/// Fits `ln y` against `ln x`.
pub(super) fn log_line(points: impl Iterator<Item = (f64, f64)>) -> Option<Line> {
    weighted_line(points.map(|(x, y)| (x.ln(), y.ln(), 1.0)))
}

/// The exponent of a power law through three or more points whose errors are independent.
pub fn power_law_exponent(curve: &[(f64, Measured)]) -> Option<Measured> {
    let value = log_line(curve.iter().map(|(x, y)| (*x, y.value)))?.slope;
    let centre = curve.iter().map(|(x, _)| x.ln()).sum::<f64>() / curve.len() as f64;
    let spread: f64 = curve.iter().map(|(x, _)| (x.ln() - centre).powi(2)).sum();
    let variance =
        curve.iter().map(|(x, y)| Some(((x.ln() - centre) / spread * y.stderr? / y.value).powi(2)));
    Some(Measured { value, stderr: variance.sum::<Option<f64>>().map(f64::sqrt) })
}

/// Fits `y = a (x - threshold)^exponent` to rising points, and returns `[threshold, exponent, a]`.
/// `None` if the best threshold is at either end of the search, where the law does not describe them.
pub(super) fn threshold_law(xs: &[f64], ys: &[f64]) -> Option<[f64; 3]> {
    const CANDIDATES: u32 = 4000;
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
