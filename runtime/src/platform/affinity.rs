//! The calling thread's affinity mask, of any size.
//!
//! `core_affinity` and the C library's `cpu_set_t` stop at 1024 CPUs, and on a larger machine the
//! kernel refuses to write into a mask of that size.
#![allow(unsafe_code)]

use core_affinity::CoreId;

const FIXED_CPUS: usize = 1024;

/// The CPUs that the thread may use, by id.
pub(super) fn allowed() -> Option<Vec<usize>> {
    let listed = || Some(core_affinity::get_core_ids()?.iter().map(|cpu| cpu.id).collect());
    if cfg!(target_os = "linux") { wide::get() } else { listed() }
        .filter(|cpus: &Vec<usize>| !cpus.is_empty())
}

/// Pins the calling thread, and returns the CPU that the OS then confines it to, if any.
pub(crate) fn pin_current_thread(cpu: usize) -> Option<usize> {
    // Elsewhere an affinity is only a hint, or cannot be read back.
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

#[cfg(target_os = "linux")]
pub(super) mod wide {
    use libc::c_ulong;

    use crate::settings::MOST_CPUS;

    const BITS: usize = c_ulong::BITS as usize;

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
