//! Chooses how many rounds or outputs may wait for the user's observer or listener.
//!
//! A stop has to wait until all that is queued has been passed on, so the capacity is what the user's code gets
//! through in a short time. The memory that an output owns is not known, so the capacity also starts small, and
//! doubles only while the process has grown by little of the memory limit.

use std::time::Duration;

use crate::control::Backlog;
use crate::platform::memory;

/// The time that a full backlog should take. Up to about five times as much is on its way at one time.
const BACKLOG_TIME: Duration = Duration::from_millis(50);
/// The process may be growing for another reason, so its growth cuts the capacity no lower than this.
const LEAST_AFTER_GROWTH: usize = 64;

pub(crate) struct CapacityControl {
    most: usize,
    /// What has been passed on since the last decision, and how long that took.
    items: usize,
    time: Duration,
    /// `None` for items that are known to be small.
    memory: Option<MemoryGuard>,
}

impl CapacityControl {
    pub fn of_small_items(most: usize) -> Self {
        Self { most, items: 0, time: Duration::ZERO, memory: None }
    }

    pub fn within(memory_limit: u64, most: usize) -> Self {
        let guard = MemoryGuard { limit: memory_limit, at_first: None, at_last_cut: 0, proven: 0 };
        Self { memory: Some(guard), ..Self::of_small_items(most) }
    }

    /// The user's code has taken this `time` over so many `items` from `backlog`.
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

struct MemoryGuard {
    limit: u64,
    /// The process's resident bytes at the first decision, when set-up was over.
    at_first: Option<u64>,
    /// Its growth since then, when the capacity was last cut.
    at_last_cut: u64,
    /// The greatest capacity that has been found to fit.
    proven: usize,
}

impl MemoryGuard {
    /// The part of the `wanted` capacity that may be had, now that so many bytes are `resident`.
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
