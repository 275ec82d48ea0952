//! The limits on the size of a run. A run that exceeds one of them is refused, or fails.

pub use crate::base::{MAX_DEPTH, MAX_LPS, MAX_THREADS, MAX_TICK};
use crate::platform::MemoryPlan;
use crate::settings::ByteSize;

/// Returns the default [memory limit](crate::Simulation::memory_limit) of a run that starts now
/// with `threads` workers. The result is 0 if there is no room for the workers' stacks.
///
/// Like a run, this call may lower the number of arenas that glibc's allocator creates, for the
/// rest of the process's life. It only does so if the address space is limited.
pub fn default_memory(threads: usize) -> ByteSize {
    let memory_plan = MemoryPlan::new(threads.clamp(1, MAX_THREADS), 0);
    memory_plan.admit_threads().map_or(ByteSize::new(0), |()| memory_plan.default_limit())
}
