//! The machine, where workers go on it, and where LPs go among the workers.

mod affinity;
pub(crate) mod cache;
mod cpu;
#[cfg(feature = "hwloc")]
mod hwloc;
mod lease;
mod locks;
pub(crate) mod memory;
mod moves;
mod sysfs;
mod topology;

pub(crate) use affinity::pin_current_thread;
pub(crate) use cache::{LINE, prefetch, prefetch_to_write};
pub use cpu::Cpu;
pub(crate) use lease::Lease;
pub(crate) use memory::{AllocationGuard, Gauge, MemoryPlan, Pressure};
pub(crate) use moves::{deal, drain_each, drain_into, drain_with_foresight, take_all};
pub use topology::Topology;

#[cfg(all(test, not(loom)))]
mod tests;
