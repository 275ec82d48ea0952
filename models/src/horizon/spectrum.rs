//! This module measures the shape of a ring's *profile*, which is the times of its N sites in ring
//! order. There are two measures, and each has a fit.
//!
//! The *structure factor* S(k) is the power of the profile's Fourier component, or *mode*, with
//! wavenumber k. Neighbouring modes are averaged together in *bands*. A fit to S(k) gives the
//! *correlation length* ξ, the distance beyond which the sites' times are no longer correlated.
//!
//! The mean squared difference between the times of two sites grows with their distance r as r^2α.
//! A fit to the differences gives the *roughness exponent* α.

use std::f64::consts::TAU;
use std::ops::Range;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::ensemble::sample_steps;
use super::fit::{log_line, weighted_line};

/// The largest wavenumber that is used to fit the correlation length. Below it, the spacing of the
/// sites has no visible effect, and 1 / S(k) is linear in k².
const MAX_FITTED_WAVENUMBER: f64 = 0.1;
/// The ratio of the longest to the shortest distance in the fit of the roughness exponent. The
/// exponent nears its limit only slowly with distance, so the fit uses only the longest distances
/// over which the profile has settled.
const DISTANCE_RATIO: u64 = 5;

/// The Fourier transform, bands and distances for one size of ring. All runs of an ensemble share
/// one `Spectrum`.
pub(super) struct Spectrum {
    sites: usize,
    fft: std::sync::Arc<dyn rustfft::Fft<f64>>,
    /// The range of mode numbers in each band. The bands are evenly spaced on a logarithmic axis.
    bands: Vec<Range<usize>>,
    /// The distances, in sites, at which differences are measured.
    distances: Vec<usize>,
}

impl Spectrum {
    /// Prepares to measure a ring that has run for at least `settled_steps` steps. Roughness is
    /// measured only over distances across which that many steps have correlated the sites.
    pub fn new(sites: usize, settled_steps: u64) -> Self {
        let edges = sample_steps(sites as u64 / 2 + 1);
        let reach =
            ((settled_steps as f64).powf(2.0 / 3.0) as u64 / 8).min(sites as u64 / 8).max(1);
        Self {
            sites,
            fft: FftPlanner::new().plan_fft_forward(sites),
            bands: edges.windows(2).map(|pair| pair[0] as usize..pair[1] as usize).collect(),
            distances: sample_steps(reach)
                .into_iter()
                .filter(|&r| r >= (reach / DISTANCE_RATIO).max(2))
                .map(|r| r as usize)
                .collect(),
        }
    }

    /// Estimates the peak memory, in bytes, with one Fourier transform under way. If `sites` has a
    /// prime factor above 11, the estimate allows for the longer transform that such a length may
    /// be computed through.
    pub fn most_bytes(sites: usize) -> usize {
        let rest = [2, 3, 5, 7, 11].into_iter().fold(sites, |mut rest, prime| {
            while rest.is_multiple_of(prime) {
                rest /= prime;
            }
            rest
        });
        sites * size_of::<Complex<f64>>() * if rest == 1 { 3 } else { 12 }
    }

    /// Yields the root-mean-square wavenumber of each band.
    pub fn wavenumbers(&self) -> impl Iterator<Item = f64> {
        let mean_square = |band: &Range<usize>| {
            band.clone().map(|mode| (mode as f64).powi(2)).sum::<f64>() / band.len() as f64
        };
        self.bands.iter().map(move |band| TAU * mean_square(band).sqrt() / self.sites as f64)
    }

    /// Returns the mean of S(k) = |Σ τ(x) e^(-ikx)|² / N over each band, where τ(x) is the time of
    /// site x.
    pub fn structure_factor(&self, profile: &[f64]) -> Vec<f64> {
        let mut modes: Vec<Complex<f64>> = profile.iter().map(|&time| time.into()).collect();
        self.fft.process(&mut modes);
        let power =
            |band: &Range<usize>| modes[band.clone()].iter().map(Complex::norm_sqr).sum::<f64>();
        self.bands.iter().map(|band| power(band) / (band.len() * self.sites) as f64).collect()
    }

    /// Returns, for each distance r, how much the mean squared difference between two sites' times
    /// grows from distance r to distance 2r.
    ///
    /// The roughness of single sites adds a constant to the mean squared difference at every
    /// distance, and the subtraction removes that constant.
    pub fn differences(&self, profile: &[f64]) -> Vec<f64> {
        let at = |r: usize| {
            profile.iter().zip(&profile[r..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                / (self.sites - r) as f64
        };
        self.distances.iter().map(|&r| at(2 * r) - at(r)).collect()
    }

    /// Fits S(k) ∝ 1 / (1 + ξ²k²), and returns ξ.
    ///
    /// The law holds only for wavelengths that are longer than ξ. So a first fit gives a rough ξ,
    /// and a second fit uses only the wavenumbers up to 1 / ξ. If the second fit fails, for example
    /// because it has too few bands, the rough ξ is returned.
    pub fn correlation_length(&self, structure_factor: &[f64]) -> Option<f64> {
        let fit_below = |most: f64| {
            let bands = self.wavenumbers().zip(structure_factor).zip(&self.bands);
            // Each point is weighted by the inverse of its variance. The variance of 1 / S is
            // proportional to (1 / S)², divided by the number of modes in the band.
            let points = bands
                .filter(|((k, _), _)| *k <= most)
                .map(|((k, s), band)| (k * k, 1.0 / s, band.len() as f64 * s * s));
            weighted_line(points)
                .map(|line| (line.slope / line.intercept).sqrt())
                .filter(|length| length.is_finite())
        };
        let rough = fit_below(MAX_FITTED_WAVENUMBER)?;
        fit_below(MAX_FITTED_WAVENUMBER.min(1.0 / rough)).or(Some(rough))
    }

    /// Fits the results of [`Self::differences`] to r^2α, and returns α. Because the ring is
    /// closed, a distance r has the effect of r (1 - 3r / N), so the fit uses that corrected
    /// distance.
    pub fn roughness_exponent(&self, differences: &[f64]) -> Option<f64> {
        let effective =
            self.distances.iter().map(|&r| r as f64 * (1.0 - 3.0 * r as f64 / self.sites as f64));
        log_line(effective.zip(differences.iter().copied())).map(|line| line.slope / 2.0)
    }
}
