//! Limits the number of the allocator's arenas when the address space is limited.
//!
//! An *arena* is a separate heap. glibc maps one for each thread that allocates, until the kernel
//! refuses. Sixteen threads would take a gigabyte of address space that way, and under a limit the
//! next large allocation would abort the process.
#![allow(unsafe_code)]

use super::usage::FreeMemory;

/// The address space that one arena takes.
pub(super) const BYTES: u64 = if cfg!(target_env = "gnu") { 64 << 20 } else { 0 };
/// All arenas together may take the free address space divided by this number.
const SHARE: u64 = 8;

/// Returns how many of the `threads` can each have an arena.
pub(super) fn affordable(room: FreeMemory, threads: u64) -> u64 {
    room.mapped.and_then(|room| (room / SHARE).checked_div(BYTES)).unwrap_or(threads).min(threads)
}

/// Limits glibc to the [`affordable`] number of arenas, which the threads then share. The limit
/// lasts for the life of the process.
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
