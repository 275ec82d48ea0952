//! What the runtime needs from the real hardware and the operating system: CPUs, pinning, cache
//! hints and memory limits.
//!
//! A *CPU* is one hardware thread, as the operating system numbers them. A *core* is a physical
//! core, and the CPUs of one core are *siblings*. Most of this module needs Linux. On other systems
//! workers are not pinned, and no memory limits are known.
//!
//! Start with `topology.rs` for CPUs, and with `memory/mod.rs` for memory.
//!
//! - `cpu.rs` describes one CPU, and `topology.rs` puts the CPUs in the order that workers fill.
//! - `sysfs.rs` and `hwloc.rs` are the two sources of the topology.
//! - `lease.rs` picks a run's CPUs, and avoids those that other runs have marked with `locks.rs`.
//! - `affinity.rs` pins a thread to a CPU.
//! - `memory/` measures the free memory, and keeps a run within it.
//! - `cache.rs` has prefetches and huge pages, and `moves.rs` has fast ways to empty a vector.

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
pub(crate) use moves::{distribute, drain_each, drain_into, drain_with_peek, take_all};
pub use topology::Topology;

#[cfg(all(test, not(loom)))]
mod tests;
