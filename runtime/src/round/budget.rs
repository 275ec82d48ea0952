//! The memory that the run needs, and what that leaves for speculation.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::metrics::Tally;
use crate::placement::memory;
use crate::settings::ByteSize;

/// An event counts once more in a batch for each this many that it sends.
pub(crate) const SENDS_PER_WORK: u64 = 8;

#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    /// What each worker may spend on its history and on new events.
    pub bytes: u64,
    /// What one live event takes, with the heap memory that its payload owns.
    pub event_bytes: u64,
}

impl Allowance {
    /// Memory is only checked between batches, so one must not be able to use it all.
    pub(super) fn longest_batch(self) -> u64 {
        (self.bytes / self.event_bytes / SENDS_PER_WORK).max(1)
    }
}

pub(crate) struct Budget {
    limit: u64,
    inline_event_bytes: u64,
    /// How much the process has grown, which catches memory that the model does not declare.
    growth: AtomicU64,
    /// The growth that the machine can bear.
    bearable: u64,
}

impl Budget {
    pub fn new(limit: ByteSize, inline_event_bytes: usize) -> Self {
        Self {
            limit: limit.bytes(),
            inline_event_bytes: inline_event_bytes as u64,
            growth: AtomicU64::new(0),
            bearable: memory::available().map_or(u64::MAX, |bytes| bytes / 10 * 9),
        }
    }

    /// Returns false if the machine cannot bear it.
    pub fn note_growth(&self, bytes: u64) -> bool {
        self.growth.store(bytes, Ordering::Relaxed);
        bytes <= self.bearable
    }

    fn event_bytes(&self, total: &Tally) -> u64 {
        self.inline_event_bytes + total.heap_bytes / total.heap_events.max(1)
    }

    fn needed(&self, total: &Tally) -> u64 {
        total.lp_bytes + total.live_events().saturating_mul(self.event_bytes(total))
    }

    /// What the run needs, if that is more than it may have.
    pub(super) fn shortfall(&self, total: &Tally) -> Option<ByteSize> {
        let (needed, growth) = (self.needed(total), self.growth.load(Ordering::Relaxed));
        (needed > self.limit || growth > self.bearable).then(|| ByteSize::new(needed.max(growth)))
    }

    pub(super) fn headroom(&self, total: &Tally) -> u64 {
        let growth = self.growth.load(Ordering::Relaxed);
        let unclaimed = self.limit.saturating_sub(self.needed(total));
        unclaimed.min((self.bearable / 5 * 4).saturating_sub(growth))
    }

    /// The memory that would be copied if every LP and event moved to another worker.
    pub(super) fn movable_bytes(&self, total: &Tally) -> u64 {
        total.table_bytes + total.live_events().saturating_mul(self.inline_event_bytes)
    }

    pub(super) fn allowance(&self, total: &Tally, workers: usize) -> Allowance {
        // Half is kept back for the slack in vectors that grow by doubling.
        let bytes = self.headroom(total) / 2 / workers as u64;
        Allowance { bytes, event_bytes: self.event_bytes(total) }
    }
}
