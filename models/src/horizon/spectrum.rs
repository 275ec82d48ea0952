//! The shape of a ring's profile: its structure factor, and its differences over distance.

use std::f64::consts::TAU;
use std::ops::Range;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::ensemble::sample_steps;
use super::fit::{log_line, weighted_line};

/// Below this wave number the lattice does not show, and 1 / S(k) is linear in k².
const MAX_FITTED_WAVE_NUMBER: f64 = 0.1;
/// Roughness nears its limit only slowly with distance, so it is fitted over the longest distances
/// that have settled, down to this many times shorter.
const DISTANCE_RATIO: u64 = 5;

pub(super) struct Spectrum {
    sites: usize,
    fft: std::sync::Arc<dyn rustfft::Fft<f64>>,
    /// Modes that are averaged together, evenly spaced on a log axis.
    bands: Vec<Range<usize>>,
    distances: Vec<usize>,
}

impl Spectrum {
    /// Only distances over which `settled_steps` have correlated the sites are used for roughness.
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

    /// With one transform under way. A length with a large prime factor goes through a longer one.
    pub fn most_bytes(sites: usize) -> usize {
        let rest = [2, 3, 5, 7, 11].into_iter().fold(sites, |mut rest, prime| {
            while rest.is_multiple_of(prime) {
                rest /= prime;
            }
            rest
        });
        sites * size_of::<Complex<f64>>() * if rest == 1 { 3 } else { 12 }
    }

    /// Each band's root-mean-square wave number.
    pub fn wave_numbers(&self) -> impl Iterator<Item = f64> {
        let mean_square = |band: &Range<usize>| {
            band.clone().map(|mode| (mode as f64).powi(2)).sum::<f64>() / band.len() as f64
        };
        self.bands.iter().map(move |band| TAU * mean_square(band).sqrt() / self.sites as f64)
    }

    /// S(k) = |Σ τ e^(-ikx)|² / N, for each band.
    pub fn structure_factor(&self, profile: &[f64]) -> Vec<f64> {
        let mut modes: Vec<Complex<f64>> = profile.iter().map(|&time| time.into()).collect();
        self.fft.process(&mut modes);
        let power =
            |band: &Range<usize>| modes[band.clone()].iter().map(Complex::norm_sqr).sum::<f64>();
        self.bands.iter().map(|band| power(band) / (band.len() * self.sites) as f64).collect()
    }

    /// For each distance r, how much the mean squared difference between sites grows from r to 2r.
    /// That leaves out the constant part which the roughness of single sites adds at every distance.
    pub fn differences(&self, profile: &[f64]) -> Vec<f64> {
        let at = |r: usize| {
            profile.iter().zip(&profile[r..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                / (self.sites - r) as f64
        };
        self.distances.iter().map(|&r| at(2 * r) - at(r)).collect()
    }

    /// Fits S(k) ∝ 1 / (1 + ξ²k²), and returns ξ. The law holds for waves longer than ξ, so a first
    /// fit finds those, and a second uses them alone if there are enough.
    pub fn correlation_length(&self, structure_factor: &[f64]) -> Option<f64> {
        let fit_below = |most: f64| {
            let bands = self.wave_numbers().zip(structure_factor).zip(&self.bands);
            // The variance of 1 / S falls with the number of modes, and grows as its square.
            let points = bands
                .filter(|((k, _), _)| *k <= most)
                .map(|((k, s), band)| (k * k, 1.0 / s, band.len() as f64 * s * s));
            weighted_line(points)
                .map(|line| (line.slope / line.intercept).sqrt())
                .filter(|length| length.is_finite())
        };
        let rough = fit_below(MAX_FITTED_WAVE_NUMBER)?;
        fit_below(MAX_FITTED_WAVE_NUMBER.min(1.0 / rough)).or(Some(rough))
    }

    /// Fits differences ∝ r^2α, and returns α. Closing the ring makes r act as r (1 - 3r / N).
    pub fn roughness_exponent(&self, differences: &[f64]) -> Option<f64> {
        let effective =
            self.distances.iter().map(|&r| r as f64 * (1.0 - 3.0 * r as f64 / self.sites as f64));
        log_line(effective.zip(differences.iter().copied())).map(|line| line.slope / 2.0)
    }
}
