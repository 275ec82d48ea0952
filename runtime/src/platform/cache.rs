//! Hints to the memory system: prefetches and huge pages.
//!
//! They speed up access to tables of LPs that outgrow the caches, and to lines that workers share.
//! No hint changes any value, so each does nothing on a platform that lacks it.
#![allow(unsafe_code)]

/// The size of a cache line, in bytes. Apple's ARM processors and POWER have lines of twice the
/// usual size.
pub(crate) const LINE: usize = if cfg!(any(
    all(target_arch = "aarch64", target_vendor = "apple"),
    target_arch = "powerpc64"
)) {
    128
} else {
    64
};

/// Starts loading the line at `address` into the cache. The address need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, and every x86-64 processor has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch cannot fault, and every aarch64 processor has the instruction.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address.addr(), options(nostack, nomem, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Like [`prefetch`], but also takes the line away from other cores' caches, ready for a write.
#[inline(always)]
pub(crate) fn prefetch_to_write<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch cannot fault, and the few processors that lack this instruction treat it
    // as a no-op.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address.addr(), options(nostack, nomem, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch cannot fault, and every aarch64 processor has the instruction.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address.addr(), options(nostack, nomem, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Asks the kernel to back the unused capacity of `table` with huge pages, so that random access to
/// the table does not miss the TLB as well as the cache. Call it before filling the table.
pub(crate) fn prefer_huge_pages<T>(table: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let spare = table.spare_capacity_mut();
        let start = spare.as_mut_ptr().cast::<u8>();
        let skip = start.align_offset(HUGE_PAGE);
        let len = size_of_val(spare).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            // SAFETY: the range lies inside the vector's allocation, and this advice keeps its
            // contents. A refusal only leaves the pages small.
            unsafe { libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = table;
}
