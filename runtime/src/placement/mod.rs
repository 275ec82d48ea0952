//! The machine, where workers go on it, and where LPs go among the workers.

mod affinity;
pub(crate) mod cache;
#[cfg(feature = "hwloc")]
mod hwloc;
mod lease;
mod locks;
mod mapping;
mod sysfs;
mod topology;
mod traffic;

pub(crate) use affinity::pin_current_thread;
pub(crate) use lease::Lease;
pub(crate) use mapping::{Directory, Location, LocationTable};
pub use topology::{Cpu, Topology};
pub(crate) use traffic::{Flows, Graph, GraphParts};

#[cfg(all(test, not(loom)))]
mod tests;
