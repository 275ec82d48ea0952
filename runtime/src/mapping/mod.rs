//! Which worker has which LP.

mod directory;
mod traffic;

pub(crate) use directory::{Directory, Location, LocationTable};
pub(crate) use traffic::{Flows, Graph, GraphParts};
