//! Defines what each paper's module hands back to the `reproduce` command, which prints and saves
//! all papers in the same way.

use warpline_models::horizon::Measured;

use super::claim::Claim;
use crate::report::chart::{Chart, PlotPoint};

/// One paper's part of the report.
pub(super) struct Section {
    pub citation: &'static str,
    /// Paragraphs that say how our experiment was set up, and how it differs from the paper's.
    pub notes: Vec<String>,
    pub claims: Vec<Claim>,
    pub charts: Vec<Chart>,
}

/// Converts a measured curve to points whose error bars are one standard error.
pub(super) fn points(curve: &[(f64, Measured)]) -> Vec<PlotPoint> {
    curve.iter().map(|(x, y)| PlotPoint::with_error(*x, y.value, y.stderr.unwrap_or(0.0))).collect()
}
