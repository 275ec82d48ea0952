//! This module finds the *local minima* of a ring, which are the sites whose time is not above the
//! time of either adjacent site.
//!
//! The sites are compared in *blocks* of 64, without branches. Each block yields a *mask*: a word
//! in which bit i is set if site i of the block is a local minimum. A CPU with the AVX2 vector
//! instructions uses them, and any other CPU uses a portable version that gives the same masks.
#![allow(unsafe_code)]

/// The number of sites in a block, which is the number of bits in a mask.
pub(super) const BLOCK: usize = 64;

/// The times of a block's sites, preceded and followed by the time of the adjacent site.
type Window = [f64; BLOCK + 2];

/// Writes the mask of each block to `masks`. The first site is `times[1]`, and `times` must have
/// one extra element before the first block and one after the last.
pub(super) fn find(times: &[f64], masks: &mut [u64]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: `find_with_avx2` requires only AVX2, and the check above found that this CPU has
        // it.
        return unsafe { find_with_avx2(times, masks) };
    }
    for_each_block(times, masks, portable_mask);
}

/// Sets each mask to the result of `mask_of` on that block's window.
#[inline(always)]
fn for_each_block(times: &[f64], masks: &mut [u64], mask_of: impl Fn(&Window) -> u64) {
    for (mask, window) in masks.iter_mut().zip(times.array_windows().step_by(BLOCK)) {
        *mask = mask_of(window);
    }
}

/// Computes one block's mask without instructions that are specific to a CPU.
fn portable_mask(window: &Window) -> u64 {
    let mut flags = [0u8; BLOCK];
    for (site, flag) in flags.iter_mut().enumerate() {
        let lower = if window[site] < window[site + 2] { window[site] } else { window[site + 2] };
        *flag = u8::from(window[site + 1] <= lower);
    }
    // Each flag is a byte that holds 0 or 1. The multiplication gathers eight flags into the eight
    // bits of the product's top byte.
    let gather =
        |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rfold(0, |mask, bytes| mask << 8 | gather(bytes))
}

/// Does the work of [`find`] with AVX2 instructions, comparing four sites at a time.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn find_with_avx2(times: &[f64], masks: &mut [u64]) {
    use std::arch::x86_64::{
        _CMP_LE_OQ, _mm256_cmp_pd, _mm256_min_pd, _mm256_movemask_pd, _mm256_setr_pd,
    };

    for_each_block(times, masks, |window| {
        let four =
            |at: usize| _mm256_setr_pd(window[at], window[at + 1], window[at + 2], window[at + 3]);
        let mut mask = 0;
        for site in (0..BLOCK / 4).map(|group| 4 * group) {
            let lower = _mm256_min_pd(four(site), four(site + 2));
            let flags = _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LE_OQ>(four(site + 1), lower));
            mask |= (flags as u64) << site;
        }
        mask
    });
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use warpline::Stream;

    use super::*;

    #[test]
    fn every_cpu_finds_the_same_minima_among_ties() {
        let mut rng = Stream::new(1, 0);
        let times: Vec<f64> = (0..20 * BLOCK + 2).map(|_| rng.random_range(-2..2).into()).collect();
        let (mut here, mut portable) = ([0; 20], [0; 20]);
        find(&times, &mut here);
        for_each_block(&times, &mut portable, portable_mask);
        assert_eq!(here, portable);
        for (site, [left, own, right]) in times.array_windows().enumerate() {
            assert_eq!(here[site / BLOCK] >> (site % BLOCK) & 1 == 1, own <= left && own <= right);
        }
    }
}
