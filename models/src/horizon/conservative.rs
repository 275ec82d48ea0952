//! This module measures the virtual time horizon of a conservative simulator, which never executes
//! an event that might have to be undone.
//!
//! The model is that of Korniss et al., "Suppressing Roughness of Virtual Times in Parallel
//! Discrete-Event Simulations", and of Ziganurova and Shchur, "Properties of The Conservative
//! Parallel Discrete Event Simulation Algorithm". *Sites*, which stand for processors, form a
//! [`Ring`]. In each *step*, every site that is not ahead of any neighbour adds an exponential
//! amount with mean 1 to its time. Random long-range [`Links`] give some sites extra neighbours.
//!
//! Two results say whether the simulator scales. *Utilization* is the fraction of the sites that
//! advance in a step. The *squared width* is the variance of the sites' times: it grows at first,
//! and then *saturates*, which means that it levels off.
//!
//! The other results describe the shape of the *profile*, which is the sites' times in ring order.
//! The *structure factor* S(k) is the power of the profile's Fourier component with wavenumber k.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use super::ensemble::{curve, jackknife, mean, sample_steps};
use super::fit::log_line;
use super::spectrum::Spectrum;
use super::{Curve, Ensemble, Links, MAX_SITES, MAX_STEPS, Measured, Ring};
use crate::parameter::{ParameterError, require, within};

/// The most profiles whose shape is measured in each run. They are evenly spaced over the steady
/// state.
const SNAPSHOTS: u64 = 32;
/// The number of consecutive samples of a curve that span half a decade of steps, which is a factor
/// of √10.
const HALF_DECADE: usize = 7;

/// The parameters of a ring, and the length of each run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conservative {
    /// The number of sites.
    pub sites: usize,
    /// The long-range links.
    pub links: Links,
    /// The number of steps in each run.
    pub steps: u64,
    /// The range of steps over which the growth exponent is fitted, or `None` for the default.
    ///
    /// On a ring without links, the default ends when the run ends or the width begins to saturate,
    /// and starts at a thirtieth of that step. Links first make the growth steeper and then end it.
    /// So with links, the default is the half decade of steps (a factor of √10) in which the width
    /// grows most steeply.
    pub growth_window: Option<RangeInclusive<u64>>,
}

/// The results of an ensemble of runs. A fitted value is `None` if there is too little data to fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConservativeHorizon {
    /// The fraction of the sites that advance in a step, in the steady state.
    pub utilization: Measured,
    /// The variance of the sites' times, in the steady state.
    pub width_squared: Measured,
    /// The growth exponent β, from a fit of width² ∝ step^2β.
    pub growth_exponent: Option<Measured>,
    /// The range of steps over which β was fitted.
    pub growth_window: RangeInclusive<u64>,
    /// The roughness exponent α. The mean squared difference between the times of two sites at
    /// distance r grows as r^2α.
    pub roughness_exponent: Option<Measured>,
    /// The correlation length ξ, from a fit of S(k) ∝ 1 / (1 + ξ²k²). It is `None` for a ring
    /// without links.
    pub correlation_length: Option<Measured>,
    /// The utilization against the step number.
    pub utilization_by_step: Curve,
    /// The squared width against the step number.
    pub width_squared_by_step: Curve,
    /// The structure factor S(k) against the wavenumber k, in the steady state.
    pub structure_factor: Curve,
}

/// The results of one run. Journals store the fields by name, so they must not be renamed.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct ConservativeRun {
    /// The mean utilization over the steady state.
    utilization: f64,
    /// The mean squared width over the steady state.
    width_squared: f64,
    /// The utilization at each sampled step.
    utilizations: Vec<f64>,
    /// The squared width at each sampled step.
    widths: Vec<f64>,
    /// The mean of [`Spectrum::structure_factor`] over the snapshots.
    structure_factor: Vec<f64>,
    /// The mean of [`Spectrum::differences`] over the snapshots.
    differences: Vec<f64>,
}

impl Conservative {
    /// Describes a ring of `sites` sites that runs for `steps` steps, with the default growth
    /// window.
    pub fn new(sites: usize, links: Links, steps: u64) -> Self {
        Self { sites, links, steps, growth_window: None }
    }

    /// Makes the runs of `ensemble`, averages them, and fits the exponents.
    ///
    /// # Errors
    /// Fails if a parameter is out of range.
    pub fn measure(&self, ensemble: &Ensemble) -> Result<ConservativeHorizon, ParameterError> {
        within("sites", self.sites, 3..=MAX_SITES)?;
        within("steps", self.steps, 1..=MAX_STEPS)?;
        if let Some(window) = &self.growth_window {
            require(!window.is_empty(), "fit-from", "a step no later than fit-to", window.start())?;
        }

        let (samples, discarded) = (sample_steps(self.steps), ensemble.discarded(self.steps));
        // A `Spectrum` is large, so it is not built until `Ensemble::map` has checked that there is
        // enough memory.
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
            structure_factor: curve(spectrum.wavenumbers(), &runs, |run| &run.structure_factor),
            growth_window: window,
        })
    }

    /// Chooses the steps over which to fit the growth exponent, as [`Self::growth_window`]
    /// describes. `widths` is the squared width against the step number.
    fn default_window(&self, widths: &Curve) -> RangeInclusive<u64> {
        // Without links, the width is taken to begin saturating after sites^1.5 / 10 steps.
        let last = self.steps.min(((self.sites as f64).powf(1.5) / 10.0) as u64).max(1);
        let slope = |[from, .., to]: &[(f64, Measured); HALF_DECADE]| {
            (to.1.value / from.1.value).ln() / (to.0 / from.0).ln()
        };
        match widths.array_windows().max_by(|a, b| slope(a).total_cmp(&slope(b))) {
            Some([from, .., to]) if self.links != Links::None => from.0 as u64..=to.0 as u64,
            _ => (last / 30).max(1)..=last,
        }
    }

    /// Makes one run. The curves are recorded at the steps in `samples`, and the steady state
    /// begins after the first `discarded` steps.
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
