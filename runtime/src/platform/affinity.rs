//! Reads and sets the current thread's affinity mask, which is the set of CPUs that it may run on.
//!
//! `core_affinity` and the C library's `cpu_set_t` stop at 1024 CPUs, and on a larger machine the
//! kernel refuses to write into so small a mask. So on Linux this file also makes the system calls
//! itself, with masks of any size.
#![allow(unsafe_code)]

use core_affinity::CoreId;

/// The number of CPUs that a `cpu_set_t` holds.
const FIXED_CPUS: usize = 1024;

/// Returns the ids of the CPUs that the current thread may use, or `None` if they are not known.
pub(super) fn allowed() -> Option<Vec<usize>> {
    let listed = || Some(core_affinity::get_core_ids()?.iter().map(|cpu| cpu.id).collect());
    if cfg!(target_os = "linux") { wide::get() } else { listed() }
        .filter(|cpus: &Vec<usize>| !cpus.is_empty())
}

/// Pins the current thread to `cpu`. Returns the one CPU that the OS then reports for the thread,
/// or `None` if the thread could not be pinned.
pub(crate) fn pin_current_thread(cpu: usize) -> Option<usize> {
    // On systems other than Linux, an affinity is only a hint, or cannot be read back.
    let is_set = cfg!(target_os = "linux")
        && if cpu < FIXED_CPUS {
            core_affinity::set_for_current(CoreId { id: cpu })
        } else {
            wide::set(cpu)
        };
    match is_set.then(allowed)??[..] {
        [only] => Some(only),
        _ => None,
    }
}

/// Affinity masks that may be wider than a `cpu_set_t`.
#[cfg(target_os = "linux")]
pub(super) mod wide {
    use libc::c_ulong;

    use crate::settings::MOST_CPUS;

    const BITS: usize = c_ulong::BITS as usize;

    /// Returns the CPUs in the current thread's mask. It doubles the size of its buffer until the
    /// kernel accepts it.
    pub fn get() -> Option<Vec<usize>> {
        let sizes = std::iter::successors(Some(super::FIXED_CPUS), |cpus| Some(cpus * 2));
        sizes.take_while(|&cpus| cpus <= MOST_CPUS).find_map(|cpus| {
            let mut mask: Vec<c_ulong> = vec![0; cpus / BITS];
            // SAFETY: the kernel writes no more than the size given, which is the vector's.
            let status = unsafe { libc::sched_getaffinity(0, cpus / 8, mask.as_mut_ptr().cast()) };
            (status == 0).then(|| {
                let used_words =
                    mask.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
                let is_set = |cpu: &usize| mask[cpu / BITS] >> (cpu % BITS) & 1 == 1;
                (0..used_words * BITS).filter(is_set).collect()
            })
        })
    }

    /// Confines the current thread to `cpu`, and returns whether the kernel agreed.
    pub fn set(cpu: usize) -> bool {
        let mut mask: Vec<c_ulong> = vec![0; cpu.max(super::FIXED_CPUS) / BITS + 1];
        mask[cpu / BITS] = 1 << (cpu % BITS);
        // SAFETY: the kernel reads no more than the size given, which is the vector's.
        unsafe { libc::sched_setaffinity(0, size_of_val(&mask[..]), mask.as_ptr().cast()) == 0 }
    }
}

#[cfg(not(target_os = "linux"))]
mod wide {
    pub fn get() -> Option<Vec<usize>> {
        None
    }

    pub fn set(_: usize) -> bool {
        false
    }
}
