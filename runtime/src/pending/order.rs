//! Puts items in order through a list of their indices, and then moves each just once.
//!
//! The list starts with every index once, and all that this module does to it is to permute it. That is
//! why it may go without bounds checks and flags for moved items, which were a quarter of a sort's work.
#![allow(unsafe_code)]

use std::ops::Range;

use crate::platform::memory::growth;

/// An item's index, below its rank of 16 bits.
#[derive(Clone, Copy)]
struct Entry(u64);

const PREFIX: u64 = u64::MAX << 48;

impl Entry {
    #[inline(always)]
    fn index(self) -> usize {
        (self.0 & !PREFIX) as usize
    }

    /// The first or second of the rank's leading digits.
    #[inline(always)]
    fn digit<const BASE: usize>(self, place: u32) -> usize {
        (self.0 >> (u64::BITS - place * BASE.ilog2())) as usize % BASE
    }

    #[inline(always)]
    fn has_prefix_of(self, other: Self) -> bool {
        (self.0 ^ other.0) & PREFIX == 0
    }
}

/// The memory for the list.
#[derive(Default)]
pub(super) struct Order {
    entries: Vec<Entry>,
    scratch: Vec<Entry>,
}

impl Order {
    /// Has `arrange` order `items`, and moves them to the end of `target`, the last one first.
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
        // forgets them first, and with room reserved nothing after that can fail.
        unsafe {
            items.set_len(0);
            let items = items.as_ptr();
            target.extend(self.entries.iter().rev().map(|entry| items.add(entry.index()).read()));
        }
        result
    }
}

/// Some neighbouring places in the order.
pub(super) struct SortRange<'a, T> {
    items: &'a [T],
    entries: &'a mut [Entry],
    /// At least as long as `entries`.
    scratch: &'a mut [Entry],
}

/// # Safety
/// `entry` must come from the list that was made for `items`.
#[inline(always)]
unsafe fn item<T>(items: &[T], entry: Entry) -> &T {
    debug_assert!(entry.index() < items.len());
    // SAFETY: that list has no index out of bounds.
    unsafe { items.get_unchecked(entry.index()) }
}

impl<T> SortRange<'_, T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub fn part(&mut self, places: Range<usize>) -> SortRange<'_, T> {
        SortRange { items: self.items, entries: &mut self.entries[places], scratch: self.scratch }
    }

    #[inline(always)]
    pub fn items(&self) -> impl DoubleEndedIterator<Item = &T> {
        // SAFETY: a run's entries were made for its items.
        self.entries.iter().map(|&entry| unsafe { item(self.items, entry) })
    }

    #[inline]
    pub fn sort(&mut self)
    where
        T: Ord,
    {
        // SAFETY: a run's entries were made for its items.
        self.entries.sort_unstable_by_key(|&entry| unsafe { item(self.items, entry) });
    }

    /// A stable sort on the leading bits of `prefix`: so many that few items share them. The places
    /// keep those bits as their ranks.
    #[inline(always)]
    pub fn sort_by_prefix(&mut self, prefix: impl Fn(&T) -> u16) {
        match self.len() {
            ..32 => self.sort_by_digits::<16>(prefix),
            32..200 => self.sort_by_digits::<64>(prefix),
            _ => self.sort_by_digits::<256>(prefix),
        }
    }

    #[inline(always)]
    fn sort_by_digits<const BASE: usize>(&mut self, prefix: impl Fn(&T) -> u16) {
        let unused_bits = u16::BITS - 2 * BASE.ilog2();
        // The two digits' counts lie side by side, so that one pass sums both.
        let mut counts = [[0; 2]; BASE];
        for entry in &mut *self.entries {
            // SAFETY: a run's entries were made for its items.
            let prefix = prefix(unsafe { item(self.items, *entry) }) >> unused_bits;
            *entry = Entry(u64::from(prefix) << (48 + unused_bits) | entry.index() as u64);
            counts[usize::from(prefix) / BASE % BASE][0] += 1;
            counts[usize::from(prefix) % BASE][1] += 1;
        }
        // SAFETY: those are the counts.
        unsafe { scatter(self.entries, self.scratch, &mut counts) };
    }

    /// The first place from `from` on that has the rank of the next.
    #[inline(always)]
    pub fn next_shared_prefix(&self, from: usize) -> Option<usize> {
        let at = self.entries[from..].windows(2).position(|pair| pair[0].has_prefix_of(pair[1]))?;
        Some(from + at)
    }

    /// The places from `from` on that have the rank of the one `at`.
    pub fn prefix_around(&self, at: usize, from: usize) -> Range<usize> {
        let has_prefix = |entry: &&Entry| entry.has_prefix_of(self.entries[at]);
        let before = self.entries[from..at].iter().rev().take_while(has_prefix).count();
        at - before..at + self.entries[at..].iter().take_while(has_prefix).count()
    }
}

/// Sorts by the second digit and then by the first.
///
/// # Safety
/// `counts` must say how many entries have each first digit, and each second one.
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
            // SAFETY: the sums of the counts divide the places among the digits, with none to spare.
            unsafe { *to.get_unchecked_mut(*next as usize) = entry };
            *next += 1;
        }
    };
    pass(entries, scratch, 2);
    pass(scratch, entries, 1);
}
