//! The graph of the traffic between LPs.

/// An undirected graph of LPs, in compressed rows.
pub(crate) struct Graph {
    pub(super) loads: Vec<i32>,
    /// Where each LP's neighbours start, and at last where they end.
    pub(super) starts: Vec<i32>,
    pub(super) neighbours: Vec<i32>,
    pub(super) weights: Vec<i32>,
}
