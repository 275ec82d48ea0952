//! The graph of the traffic between LPs, in the form that METIS takes. `grow.rs` uses it too.

/// An undirected graph whose vertices are LPs, in compressed sparse rows. Each edge is listed at
/// both of its ends.
pub(crate) struct Graph {
    /// Each LP's load, by id.
    pub(super) loads: Vec<i32>,
    /// The neighbours of LP `i` are at the indices `starts[i]..starts[i + 1]` of `neighbours`.
    pub(super) starts: Vec<i32>,
    pub(super) neighbours: Vec<i32>,
    /// The traffic on the edge to each entry of `neighbours`.
    pub(super) weights: Vec<i32>,
}
