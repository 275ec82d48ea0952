//! glibc maps an arena for each thread that allocates, until it is refused. Under a limit on the address
//! space, sixteen threads would so take a gigabyte, and the next large allocation would abort.
#![allow(unsafe_code)]

use super::usage::FreeMemory;

pub(super) const BYTES: u64 = if cfg!(target_env = "gnu") { 64 << 20 } else { 0 };
/// Arenas may take one part in this many of the room.
const SHARE: u64 = 8;

/// How many of the `threads` can have an arena.
pub(super) fn affordable(room: FreeMemory, threads: u64) -> u64 {
    room.mapped.and_then(|room| (room / SHARE).checked_div(BYTES)).unwrap_or(threads).min(threads)
}

/// Has the others share those. It lasts for the life of the process.
pub(super) fn limit_count(room: FreeMemory, threads: u64) {
    let arenas = affordable(room, threads);
    if arenas < threads {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: the call takes two numbers, and sets a tunable under the allocator's own lock.
        unsafe {
            // The main thread's arena counts too.
            libc::mallopt(libc::M_ARENA_MAX, arenas as libc::c_int + 1);
        }
    }
}
