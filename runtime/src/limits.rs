//! The sizes beyond which a run is refused.

pub use crate::base::{MAX_DEPTH, MAX_LPS, MAX_THREADS, MAX_TICK};
use crate::platform::MemoryPlan;
use crate::settings::ByteSize;

/// The [memory limit](crate::Simulation::memory_limit) that a run on so many `threads` would have by
/// default if it began now. Asking readies the allocator for those threads, as a run does.
pub fn default_memory(threads: usize) -> ByteSize {
    let memory_plan = MemoryPlan::new(threads.clamp(1, MAX_THREADS), 0);
    memory_plan.admit_threads().map_or(ByteSize::new(0), |()| memory_plan.default_limit())
}
