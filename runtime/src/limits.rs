//! The sizes beyond which a run is refused.

use crate::memory::Provision;
use crate::settings::ByteSize;

/// The most LPs a model may have.
pub const MAX_LPS: usize = 1 << 31;

/// The most workers a run may have.
pub const MAX_THREADS: usize = 1024;

/// The longest chain of events in which each sends the next without time advancing.
pub const MAX_DEPTH: u32 = 1 << 20;

/// The last tick that a [`Time`](crate::Time) holds exactly, with all before it.
pub const MAX_TICK: u64 = 1 << 53;

/// The [memory limit](crate::Simulation::memory_limit) that a run on so many `threads` would have by
/// default if it began now. Asking readies the allocator for those threads, as a run does.
pub fn default_memory(threads: usize) -> ByteSize {
    let provision = Provision::new(threads.clamp(1, MAX_THREADS), 0);
    provision.admit_threads().map_or(ByteSize::new(0), |()| provision.default_limit())
}
