//! The conservative time horizon of Korniss et al., "Suppressing Roughness of Virtual Times in
//! Parallel Discrete-Event Simulations", and of Ziganurova and Shchur, "Properties of The
//! Conservative Parallel Discrete Event Simulation Algorithm".

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use super::ensemble::{curve, jackknife, mean, sample_steps};
use super::fit::log_line;
use super::spectrum::Spectrum;
use super::{Curve, Ensemble, Links, MAX_SITES, MAX_STEPS, Measured, Ring};
use crate::parameter::{ParameterError, require, within};

/// The profiles of each run's steady state whose shape is measured.
const SNAPSHOTS: u64 = 32;
/// The samples of a curve that span half a decade of steps.
const HALF_DECADE: usize = 7;

/// A ring, and how long to run it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conservative {
    /// The number of sites.
    pub sites: usize,
    /// The long-range links.
    pub links: Links,
    /// The steps in each run.
    pub steps: u64,
    /// The steps over which the growth exponent is fitted. By default, on a plain ring, the last factor
    /// of 30 before the run ends or the width begins to saturate. Links first steepen the growth and
    /// then end it, so with them the default is the half decade in which it is steepest.
    pub growth_window: Option<RangeInclusive<u64>>,
}

/// What an ensemble of rings did. `None` marks a fit for which there is too little data.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConservativeHorizon {
    /// The share of sites that advance in a step, in the steady state.
    pub utilization: Measured,
    /// The variance of their times, in the steady state.
    pub width_squared: Measured,
    /// β, from width² ∝ step^2β.
    pub growth_exponent: Option<Measured>,
    /// The steps over which β was fitted.
    pub growth_window: RangeInclusive<u64>,
    /// α, from the mean squared difference at distance r ∝ r^2α.
    pub roughness_exponent: Option<Measured>,
    /// ξ, from S(k) ∝ 1 / (1 + ξ²k²). A ring without links has none.
    pub correlation_length: Option<Measured>,
    /// Utilization against the step.
    pub utilization_by_step: Curve,
    /// Width squared against the step.
    pub width_squared_by_step: Curve,
    /// S(k) against the wave number k, in the steady state.
    pub structure_factor: Curve,
}

#[derive(Default, serde::Serialize, serde::Deserialize)]
struct ConservativeRun {
    utilization: f64,
    width_squared: f64,
    utilizations: Vec<f64>,
    widths: Vec<f64>,
    structure_factor: Vec<f64>,
    differences: Vec<f64>,
}

impl Conservative {
    /// A ring of `sites`, run for `steps`.
    pub fn new(sites: usize, links: Links, steps: u64) -> Self {
        Self { sites, links, steps, growth_window: None }
    }

    /// # Errors
    /// If a parameter is out of range.
    pub fn measure(&self, ensemble: &Ensemble) -> Result<ConservativeHorizon, ParameterError> {
        within("sites", self.sites, 3..=MAX_SITES)?;
        within("steps", self.steps, 1..=MAX_STEPS)?;
        if let Some(window) = &self.growth_window {
            require(!window.is_empty(), "fit-from", "a step no later than fit-to", window.start())?;
        }

        let (samples, discarded) = (sample_steps(self.steps), ensemble.discarded(self.steps));
        // It is large, so it waits until the ensemble has found room for it.
        let spectrum = LazyLock::new(|| Spectrum::new(self.sites, discarded));
        let bytes = Ring::most_bytes(self.sites, self.links) + Spectrum::most_bytes(self.sites);
        let run = |rng| {
            Ok(self.run(Ring::new(self.sites, self.links, rng)?, &samples, discarded, &spectrum))
        };
        let runs = ensemble.map(self, ("sites", bytes), run)?;

        let steps = || samples.iter().map(|&step| step as f64);
        let widths = curve(steps(), &runs, |run| &run.widths);
        let window = self.growth_window.clone().unwrap_or_else(|| self.default_window(&widths));
        let growth = |widths: &[f64]| {
            let points = samples.iter().zip(widths).filter(|(step, _)| window.contains(step));
            log_line(points.map(|(&step, &width)| (step as f64, width)))
                .map(|line| line.slope / 2.0)
        };
        let correlation_length = jackknife(runs.iter().map(|run| &run.structure_factor[..]), |s| {
            spectrum.correlation_length(s)
        });
        Ok(ConservativeHorizon {
            utilization: mean(&runs, |run| run.utilization),
            width_squared: mean(&runs, |run| run.width_squared),
            growth_exponent: jackknife(runs.iter().map(|run| &run.widths[..]), growth),
            roughness_exponent: jackknife(runs.iter().map(|run| &run.differences[..]), |each| {
                spectrum.roughness_exponent(each)
            }),
            correlation_length: correlation_length.filter(|_| self.links != Links::None),
            utilization_by_step: curve(steps(), &runs, |run| &run.utilizations),
            width_squared_by_step: widths,
            structure_factor: curve(spectrum.wave_numbers(), &runs, |run| &run.structure_factor),
            growth_window: window,
        })
    }

    fn default_window(&self, widths: &Curve) -> RangeInclusive<u64> {
        let last = self.steps.min(((self.sites as f64).powf(1.5) / 10.0) as u64).max(1);
        let slope = |[from, .., to]: &[(f64, Measured); HALF_DECADE]| {
            (to.1.value / from.1.value).ln() / (to.0 / from.0).ln()
        };
        match widths.array_windows().max_by(|a, b| slope(a).total_cmp(&slope(b))) {
            Some([from, .., to]) if self.links != Links::None => from.0 as u64..=to.0 as u64,
            _ => (last / 30).max(1)..=last,
        }
    }

    fn run(
        &self,
        mut ring: Ring,
        samples: &[u64],
        discarded: u64,
        spectrum: &Spectrum,
    ) -> ConservativeRun {
        let kept = self.steps - discarded;
        let snapshot_gap = kept.div_ceil(SNAPSHOTS);
        let accumulate = |means: &mut Vec<f64>, values: Vec<f64>| {
            means.resize(values.len(), 0.0);
            means
                .iter_mut()
                .zip(values)
                .for_each(|(mean, value)| *mean += value / kept.div_ceil(snapshot_gap) as f64);
        };
        let mut run = ConservativeRun::default();
        for step in 1..=self.steps {
            let utilization = ring.step();
            if samples[run.widths.len()] == step {
                run.utilizations.push(utilization);
                run.widths.push(ring.width_squared());
            }
            if step > discarded {
                run.utilization += utilization / kept as f64;
                run.width_squared += ring.width_squared() / kept as f64;
                if (self.steps - step).is_multiple_of(snapshot_gap) {
                    accumulate(
                        &mut run.structure_factor,
                        spectrum.structure_factor(ring.profile()),
                    );
                    accumulate(&mut run.differences, spectrum.differences(ring.profile()));
                }
            }
        }
        run
    }
}
