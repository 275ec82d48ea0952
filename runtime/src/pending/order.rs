//! The unsafe core of the radix sort. It sorts a list of indices instead of the items themselves,
//! and then moves each item just once.
//!
//! Each *entry* in the list holds an item's index and its *prefix*, a 16-bit number by which the
//! radix sort orders the item. A *place* is a position in the list.
//!
//! The list starts with every index exactly once, and this module only ever permutes the indices.
//! So it needs neither bounds checks nor flags for items that have been moved, which together would
//! be a quarter of a sort's work.
#![allow(unsafe_code)]

use std::ops::Range;

use crate::platform::memory::growth;

/// An item's prefix in the top 16 bits, and its index in the other bits.
#[derive(Clone, Copy)]
struct Entry(u64);

/// The bits of an [`Entry`] that hold the prefix.
const PREFIX: u64 = u64::MAX << 48;

impl Entry {
    #[inline(always)]
    fn index(self) -> usize {
        (self.0 & !PREFIX) as usize
    }

    /// A digit of the prefix in base `BASE`. `place` is 1 for the leading digit, and 2 for the
    /// next.
    #[inline(always)]
    fn digit<const BASE: usize>(self, place: u32) -> usize {
        (self.0 >> (u64::BITS - place * BASE.ilog2())) as usize % BASE
    }

    #[inline(always)]
    fn has_prefix_of(self, other: Self) -> bool {
        (self.0 ^ other.0) & PREFIX == 0
    }
}

/// The memory for the list of entries, which is kept from one sort to the next.
#[derive(Default)]
pub(super) struct Order {
    entries: Vec<Entry>,
    scratch: Vec<Entry>,
}

impl Order {
    /// Calls `arrange` to put `items` in order, and then moves them to the end of `target` in the
    /// reverse of that order. Returns what `arrange` returns.
    #[inline(always)]
    pub fn drain_reversed<T, R>(
        &mut self,
        items: &mut Vec<T>,
        target: &mut Vec<T>,
        arrange: impl FnOnce(SortRange<T>) -> R,
    ) -> R {
        let len = items.len();
        assert!(len <= u32::MAX as usize, "a worker has 2^32 events at nearly one time");
        self.entries.clear();
        growth::reserve(&mut self.entries, len);
        self.entries.extend((0..len as u64).map(Entry));
        if let Some(more @ 1..) = len.checked_sub(self.scratch.len()) {
            growth::reserve(&mut self.scratch, more);
            self.scratch.resize(len, Entry(0));
        }
        let result =
            arrange(SortRange { items, entries: &mut self.entries, scratch: &mut self.scratch });

        growth::reserve(target, len);
        // SAFETY: the entries hold each index below `len` once, so each item is read once. `items`
        // gives up ownership first, and nothing after that can fail, because `target` has room.
        unsafe {
            items.set_len(0);
            let items = items.as_ptr();
            target.extend(self.entries.iter().rev().map(|entry| items.add(entry.index()).read()));
        }
        result
    }
}

/// A range of consecutive places in the list, which can be sorted by itself.
pub(super) struct SortRange<'a, T> {
    items: &'a [T],
    entries: &'a mut [Entry],
    /// Working space for the radix sort. It is at least as long as `entries`.
    scratch: &'a mut [Entry],
}

/// Returns the item that `entry` stands for.
///
/// # Safety
/// `entry` must come from the list that was made for `items`.
#[inline(always)]
unsafe fn item<T>(items: &[T], entry: Entry) -> &T {
    debug_assert!(entry.index() < items.len());
    // SAFETY: every index in the list that was made for `items` is in bounds.
    unsafe { items.get_unchecked(entry.index()) }
}

impl<T> SortRange<'_, T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// A part of this range. `places` counts from the start of this range.
    #[inline(always)]
    pub fn part(&mut self, places: Range<usize>) -> SortRange<'_, T> {
        SortRange { items: self.items, entries: &mut self.entries[places], scratch: self.scratch }
    }

    /// The items of this range, in their current order.
    #[inline(always)]
    pub fn items(&self) -> impl DoubleEndedIterator<Item = &T> {
        // SAFETY: a range's entries were made for its items.
        self.entries.iter().map(|&entry| unsafe { item(self.items, entry) })
    }

    /// Sorts the range by comparing whole items.
    #[inline]
    pub fn sort(&mut self)
    where
        T: Ord,
    {
        // SAFETY: a range's entries were made for its items.
        self.entries.sort_unstable_by_key(|&entry| unsafe { item(self.items, entry) });
    }

    /// Sorts the range by the leading bits of `prefix`, and keeps the order of items that share
    /// those bits. A longer range uses more bits, so that few items share them. Each entry keeps
    /// the bits that were used as its prefix.
    #[inline(always)]
    pub fn sort_by_prefix(&mut self, prefix: impl Fn(&T) -> u16) {
        match self.len() {
            ..32 => self.sort_by_digits::<16>(prefix),
            32..200 => self.sort_by_digits::<64>(prefix),
            _ => self.sort_by_digits::<256>(prefix),
        }
    }

    /// Sorts the range by the two leading digits of `prefix` in base `BASE`.
    #[inline(always)]
    fn sort_by_digits<const BASE: usize>(&mut self, prefix: impl Fn(&T) -> u16) {
        let unused_bits = u16::BITS - 2 * BASE.ilog2();
        // The counts for the two digits lie side by side, so that one loop can sum both.
        let mut counts = [[0; 2]; BASE];
        for entry in &mut *self.entries {
            // SAFETY: a range's entries were made for its items.
            let prefix = prefix(unsafe { item(self.items, *entry) }) >> unused_bits;
            *entry = Entry(u64::from(prefix) << (48 + unused_bits) | entry.index() as u64);
            counts[usize::from(prefix) / BASE % BASE][0] += 1;
            counts[usize::from(prefix) % BASE][1] += 1;
        }
        // SAFETY: the loop above has counted both digits of every entry.
        unsafe { scatter(self.entries, self.scratch, &mut counts) };
    }

    /// The first place at or after `from` that has the same prefix as the next place.
    #[inline(always)]
    pub fn next_shared_prefix(&self, from: usize) -> Option<usize> {
        let at = self.entries[from..].windows(2).position(|pair| pair[0].has_prefix_of(pair[1]))?;
        Some(from + at)
    }

    /// The consecutive places around `at` that share its prefix, leaving out any before `from`.
    pub fn prefix_around(&self, at: usize, from: usize) -> Range<usize> {
        let has_prefix = |entry: &&Entry| entry.has_prefix_of(self.entries[at]);
        let before = self.entries[from..at].iter().rev().take_while(has_prefix).count();
        at - before..at + self.entries[at..].iter().take_while(has_prefix).count()
    }
}

/// Sorts `entries` by the second digit of their prefixes, and then stably by the first.
///
/// # Safety
/// `counts[d]` must hold the number of entries whose first digit is `d`, and then the number whose
/// second digit is `d`.
#[inline(never)]
unsafe fn scatter<const BASE: usize>(
    entries: &mut [Entry],
    scratch: &mut [Entry],
    counts: &mut [[u32; 2]; BASE],
) {
    let (scratch, mut sum) = (&mut scratch[..entries.len()], 0);
    for count in &mut *counts {
        let both = u64::from(count[1]) << 32 | u64::from(count[0]);
        (*count, sum) = ([sum as u32, (sum >> 32) as u32], sum + both);
    }
    let mut pass = |from: &[Entry], to: &mut [Entry], place: u32| {
        for &entry in from {
            let next = &mut counts[entry.digit::<BASE>(place)][place as usize - 1];
            debug_assert!((*next as usize) < to.len());
            // SAFETY: the running sums of the counts give each digit exactly as many places as it
            // has entries, and all those places are within `to`.
            unsafe { *to.get_unchecked_mut(*next as usize) = entry };
            *next += 1;
        }
    };
    pass(entries, scratch, 2);
    pass(scratch, entries, 1);
}
