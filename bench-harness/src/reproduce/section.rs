//! One paper's part of the report.

use warpline_models::horizon::Measured;

use super::claim::Claim;
use crate::report::chart::{Chart, PlotPoint};

/// One paper's part of the report.
pub(super) struct Section {
    pub citation: &'static str,
    pub notes: Vec<String>,
    pub claims: Vec<Claim>,
    pub charts: Vec<Chart>,
}

pub(super) fn points(curve: &[(f64, Measured)]) -> Vec<PlotPoint> {
    curve.iter().map(|(x, y)| PlotPoint::with_error(*x, y.value, y.stderr.unwrap_or(0.0))).collect()
}
