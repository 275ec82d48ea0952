//! The machine, where workers go on it, and where LPs go among the workers.

pub(crate) mod cache;
#[cfg(feature = "hwloc")]
mod hwloc;
mod mapping;
pub(crate) mod memory;
mod sysfs;
mod topology;

pub(crate) use mapping::{Directory, Seat, SeatTable};
pub(crate) use sysfs::parse_cpu_list;
pub use topology::{Cpu, Topology};

/// Pins the calling thread, and returns the CPU that the OS then confines it to, if any.
pub(crate) fn pin_current_thread(cpu: usize) -> Option<usize> {
    // Elsewhere an affinity is only a hint, or cannot be read back. Linux's mask has 1024 bits.
    let can_pin = cfg!(target_os = "linux") && cpu < 1024;
    if !(can_pin && core_affinity::set_for_current(core_affinity::CoreId { id: cpu })) {
        return None;
    }
    match core_affinity::get_core_ids()?[..] {
        [only] => Some(only.id),
        _ => None,
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
