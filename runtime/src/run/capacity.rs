//! Chooses how many rounds or outputs may wait in the queue for the user's observer or listener.
//!
//! The waiting items of one kind are a [`Backlog`], and the most that may wait is its *capacity*. A
//! stop has to wait until the whole backlog has been passed on, so the capacity is the number of
//! items that the user's code gets through in a short time.
//!
//! The heap memory that an output owns is not known. So the capacity for outputs starts small, and
//! doubles only while the process has grown by less than a quarter of the memory limit.

use std::time::Duration;

use crate::control::Backlog;
use crate::platform::memory;

/// The time that the user's code should need for a full backlog. Up to about five backlogs' worth
/// of items can be on their way at one time.
const BACKLOG_TIME: Duration = Duration::from_millis(50);
/// Growth of the process never cuts the capacity below this, because the process may be growing for
/// another reason.
const LEAST_AFTER_GROWTH: usize = 64;

/// Adjusts the capacity of one backlog.
pub(crate) struct CapacityControl {
    /// The upper limit on the capacity.
    most: usize,
    /// The number of items that have been passed on since the capacity was last set.
    items: usize,
    /// The time that the user's code has taken over those items.
    time: Duration,
    /// It is `None` for items that are known to be small.
    memory: Option<MemoryGuard>,
}

impl CapacityControl {
    /// A control that goes by time alone, and allows at `most` this capacity.
    pub fn of_small_items(most: usize) -> Self {
        Self { most, items: 0, time: Duration::ZERO, memory: None }
    }

    /// A control that also watches how the process grows, compared with `memory_limit`.
    pub fn within(memory_limit: u64, most: usize) -> Self {
        let guard = MemoryGuard { limit: memory_limit, at_first: None, at_last_cut: 0, proven: 0 };
        Self { memory: Some(guard), ..Self::of_small_items(most) }
    }

    /// Records that the user's code has taken this `time` over a number of `items` from `backlog`.
    /// The capacity is set again after half a backlog of items, or after [`BACKLOG_TIME`].
    pub fn note(&mut self, backlog: &Backlog, items: usize, time: Duration) {
        (self.items, self.time) = (self.items + items, self.time + time);
        let capacity = backlog.capacity();
        if 2 * self.items < capacity && self.time < BACKLOG_TIME {
            return;
        }
        let in_time = (self.items as f64 * BACKLOG_TIME.div_duration_f64(self.time)) as usize;
        let wanted = in_time.min(2 * capacity).min(self.most);
        let allowed =
            self.memory.as_mut().map_or(wanted, |it| it.allow(wanted, memory::resident()));
        backlog.set_capacity(allowed.max(1));
        (self.items, self.time) = (0, Duration::ZERO);
    }
}

/// Holds the capacity down if the process grows too much.
struct MemoryGuard {
    /// The run's memory limit, in bytes.
    limit: u64,
    /// The process's resident bytes when the capacity was first set. Growth counts from there, so
    /// that it leaves out the run's set-up.
    at_first: Option<u64>,
    /// The growth of the process at the time when the capacity was last cut.
    at_last_cut: u64,
    /// The greatest capacity that has been found to fit.
    proven: usize,
}

impl MemoryGuard {
    /// Returns the `wanted` capacity or a smaller one, given the bytes that are now `resident`.
    fn allow(&mut self, wanted: usize, resident: u64) -> usize {
        let growth = resident.saturating_sub(*self.at_first.get_or_insert(resident));
        if growth < self.limit / 4 {
            self.proven = self.proven.max(wanted);
        } else if growth > self.limit.max(self.at_last_cut + self.limit / 16) {
            // Freed memory stays resident, so only further growth counts against the new capacity.
            self.proven = (self.proven / 2).max(LEAST_AFTER_GROWTH).min(self.proven);
            self.at_last_cut = growth;
        }
        wanted.min(self.proven)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_capacity_follows_the_time_of_an_item() {
        let (backlog, mut control) = (Backlog::new(2), CapacityControl::of_small_items(4096));
        for (micros, expected) in [(1, 4096), (1000, 50), (200_000, 1), (10, 4096)] {
            (0..20_000).for_each(|_| control.note(&backlog, 1, Duration::from_micros(micros)));
            assert!(backlog.capacity().abs_diff(expected) <= expected / 50, "{micros}");
        }
    }

    #[test]
    fn growth_stops_the_capacity_and_then_cuts_it() {
        let mut guard = MemoryGuard { limit: 1600, at_first: None, at_last_cut: 0, proven: 0 };
        let steps = [(512, 9000), (1024, 9399), (2048, 9400), (2048, 10_700), (2048, 10_750)];
        assert_eq!(
            steps.map(|(wanted, resident)| guard.allow(wanted, resident)),
            [512, 1024, 1024, 512, 512]
        );
    }
}
