//! The sizes beyond which a run is refused.

pub use crate::bounds::{MAX_DEPTH, MAX_LPS, MAX_THREADS, MAX_TICK};
use crate::memory::Provision;
use crate::settings::ByteSize;

/// The [memory limit](crate::Simulation::memory_limit) that a run on so many `threads` would have by
/// default if it began now. Asking readies the allocator for those threads, as a run does.
pub fn default_memory(threads: usize) -> ByteSize {
    let provision = Provision::new(threads.clamp(1, MAX_THREADS), 0);
    provision.admit_threads().map_or(ByteSize::new(0), |()| provision.default_limit())
}
