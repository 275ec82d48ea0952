//! Decides whether a horizon's width is still growing. If it is, the run was too short to reach a
//! steady state, and the user is warned not to take the mean width for a steady value.

use warpline_models::horizon::Curve;

pub(super) const MODEL_GROWS: &str = "the model's width is still growing, so width_squared is not a steady value; give it more --steps";

/// The width always grows at the start of a run, so this share of the run is left out.
pub(super) const JUDGED_FROM: f64 = 0.25;
/// The squared width counts as growing only if it rises faster than this power of time. The
/// exponent of a surface that is roughening is 0.4 or more.
const LEAST_EXPONENT: f64 = 0.15;
/// The exponent must also be this many standard errors above 0.
const LEAST_STANDARD_ERRORS: f64 = 3.0;
const FEWEST_POINTS: usize = 5;

/// Fits a power law to points of (time, squared width), and says whether its exponent shows growth.
///
/// The exponent's standard error comes from the scatter of the points about the line.
/// `power_law_exponent` in the models crate would need an error for each point, which the points of
/// a real run do not have.
pub(super) fn grows(points: impl Iterator<Item = (f64, f64)>) -> bool {
    let logs: Vec<(f64, f64)> =
        points.filter(|&(x, y)| x > 0.0 && y > 0.0).map(|(x, y)| (x.ln(), y.ln())).collect();
    let count = logs.len() as f64;
    let mean =
        |of: &dyn Fn(f64, f64) -> f64| logs.iter().map(|&(x, y)| of(x, y)).sum::<f64>() / count;
    let (x0, y0) = (mean(&|x, _| x), mean(&|_, y| y));
    let spread = mean(&|x, _| (x - x0).powi(2));
    let exponent = mean(&|x, y| (x - x0) * (y - y0)) / spread;
    let residual = mean(&|x, y| (y - y0 - exponent * (x - x0)).powi(2));
    let error = (residual / spread / (count - 2.0)).sqrt();
    logs.len() >= FEWEST_POINTS && exponent > LEAST_EXPONENT.max(LEAST_STANDARD_ERRORS * error)
}

/// Whether a model's curve of squared width against step is still growing after its early part.
pub(super) fn curve_grows(widths: &Curve) -> bool {
    let from = widths.last().map_or(0.0, |(step, _)| JUDGED_FROM * step);
    grows(widths.iter().filter(|(step, _)| *step >= from).map(|(step, width)| (*step, width.value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_law_grows_and_noise_does_not() {
        let noise = |step: u32| 1.0 + 0.08 * f64::from(step * step).sin();
        let series = |exponent| {
            (4..16).map(move |step| (f64::from(step), f64::from(step).powf(exponent) * noise(step)))
        };
        assert!(grows(series(0.5)) && grows(series(1.0)));
        assert!(!grows(series(0.0)) && !grows(series(-0.5)) && !grows(series(1.0).take(2)));
    }
}
