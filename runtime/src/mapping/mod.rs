//! Decides which worker has which LP, and looks that up during a run.
//!
//! Start with `directory.rs`, which does the look-up for every send. The folder `traffic` works out
//! a mapping that keeps LPs together if they send each other many events.

mod directory;
mod traffic;

pub(crate) use directory::{Directory, Location, LocationTable};
pub(crate) use traffic::{Flows, Graph, GraphParts};
