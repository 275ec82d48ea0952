//! A ring buffer whose items keep their positions when it grows or shrinks.
//!
//! A *position* is a `u32` that counts up for ever, and wraps. Its low bits select a *place* in the
//! buffer. The history links executions by their positions, which is why a change of capacity must
//! not change them.
//!
//! Every place always holds an item. Dropping plain items from the tail only moves a number, so a
//! place outside the live range holds a stale item or a blank one.

use crate::platform::memory::growth;

/// A ring up to this capacity never shrinks. A larger ring shrinks when it is mostly empty, because
/// an oversized ring wastes cache.
const CACHED_CAPACITY: usize = 2048;
/// How many times the head must go round a mostly empty ring before the ring shrinks.
const TURNS_BEFORE_SHRINKING: usize = 2;

pub(crate) struct RingBuffer<T> {
    /// The places. Their number is a power of two.
    items: Vec<T>,
    /// The position after the newest item.
    pub head: u32,
    /// The position of the oldest item.
    pub tail: u32,
    /// Makes the item for a place that is not in use.
    blank: fn() -> T,
    /// The head when the ring was last resized, or last had no reason to shrink.
    well_used_at: u32,
}

/// A ring's places, borrowed for a loop.
pub(crate) struct Places<'a, T>(&'a mut [T]);

impl<T> Places<'_, T> {
    #[inline(always)]
    pub fn at(&mut self, position: u32) -> &mut T {
        &mut self.0[position as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn get(&self, position: u32) -> &T {
        &self.0[position as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn swap(&mut self, one: u32, other: u32) {
        let mask = self.0.len() - 1;
        self.0.swap(one as usize & mask, other as usize & mask);
    }

    /// Returns the `len` places from `position` on, as two slices. The second slice is empty unless
    /// the places wrap around the end of the ring.
    #[inline(always)]
    pub fn pieces(&mut self, position: u32, len: usize) -> [&mut [T]; 2] {
        let (wrapped, first) = self.0.split_at_mut(position as usize & (self.0.len() - 1));
        let in_first = len.min(first.len());
        [&mut first[..in_first], &mut wrapped[..len - in_first]]
    }
}

impl<T> RingBuffer<T> {
    pub fn new(blank: fn() -> T) -> Self {
        Self { items: Vec::from([blank()]), head: 0, tail: 0, blank, well_used_at: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.head.wrapping_sub(self.tail) as usize
    }

    #[inline(always)]
    pub fn get(&self, position: u32) -> &T {
        &self.items[position as usize & (self.items.len() - 1)]
    }

    #[inline(always)]
    pub fn places(&mut self) -> Places<'_, T> {
        // This assertion lets the compiler leave out the bounds checks in `Places`.
        assert!(!self.items.is_empty());
        Places(&mut self.items)
    }

    /// Returns up to `len` places from `position` on. It returns fewer if the ring wraps first.
    #[inline(always)]
    pub fn run_from(&mut self, position: u32, len: usize) -> &mut [T] {
        let first = position as usize & (self.items.len() - 1);
        let run = &mut self.items[first..];
        let len = len.min(run.len());
        &mut run[..len]
    }

    /// Adds `count` places at the head, and returns the position of the first. The new places hold
    /// stale or blank items.
    #[inline(always)]
    pub fn extend(&mut self, count: usize) -> u32 {
        let (needed, capacity) = (self.len() + count, self.items.len());
        if needed > capacity {
            self.resize(needed.next_power_of_two());
        } else if capacity <= CACHED_CAPACITY.max(4 * needed) {
            self.well_used_at = self.head;
        } else if self.head.wrapping_sub(self.well_used_at) as usize
            > TURNS_BEFORE_SHRINKING * capacity
        {
            self.resize(capacity / 2);
        }
        let first = self.head;
        self.head = first.wrapping_add(count as u32);
        first
    }

    /// Moves the tail up to `position`. It touches the items only if their type needs dropping.
    #[inline(always)]
    pub fn drop_before(&mut self, position: u32) {
        if std::mem::needs_drop::<T>() {
            let (tail, blank) = (self.tail, self.blank);
            let count = position.wrapping_sub(tail) as usize;
            self.places().pieces(tail, count).into_iter().for_each(|piece| piece.fill_with(blank));
        }
        self.tail = position;
    }

    /// Changes the capacity in place, so that a large ring needs no second copy.
    #[cold]
    fn resize(&mut self, capacity: usize) {
        let old = self.items.len();
        if capacity > old {
            growth::or_unwind(growth::try_reserve_exact(&mut self.items, capacity - old));
            self.items.resize_with(capacity, self.blank);
        }
        for position in (0..self.len() as u32).map(|index| self.tail.wrapping_add(index) as usize) {
            self.items.swap(position & (old - 1), position & (capacity - 1));
        }
        self.items.truncate(capacity);
        self.items.shrink_to_fit();
        self.well_used_at = self.head;
    }
}
