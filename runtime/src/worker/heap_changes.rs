//! Records how the executions in the history have changed the declared heap memory.
//!
//! A change is charged to the run only when its execution is committed, so that speculation cannot
//! make a run fail. Until then, the memory counts against the worker's allowance. An execution that
//! involves no declared memory leaves no record.

use std::collections::VecDeque;

use super::declared::HeapChange;

#[derive(Default)]
pub(crate) struct HeapChanges {
    /// The changes, each with the position of its execution in the history, oldest first.
    records: VecDeque<(u32, HeapChange)>,
    /// The memory that the recorded executions have allocated, plus that of the records.
    pub bytes: u64,
}

const RECORD_BYTES: u64 = size_of::<(u32, HeapChange)>() as u64;

/// The memory that an execution has allocated. What it frees is not subtracted.
fn allocated(heap_change: HeapChange) -> u64 {
    heap_change.sent + heap_change.state.max(0).cast_unsigned()
}

impl HeapChanges {
    #[inline(never)]
    pub fn push(&mut self, position: u32, heap_change: HeapChange) {
        self.bytes += allocated(heap_change) + RECORD_BYTES;
        self.records.push_back((position, heap_change));
    }

    /// Empties the record of the execution at `position`, which has been undone. Returns the bytes
    /// that the execution had added to its LP's state.
    #[inline]
    pub fn undo(&mut self, position: u32) -> i64 {
        let Some(&(oldest, _)) = self.records.front() else { return 0 };
        let age = |position: u32| position.wrapping_sub(oldest);
        let Ok(at) = self.records.binary_search_by_key(&age(position), |&(of, _)| age(of)) else {
            return 0;
        };
        let heap_change = std::mem::take(&mut self.records[at].1);
        self.bytes -= allocated(heap_change);
        heap_change.state
    }

    /// Empties the record of each position that `is_settled`, even if older records remain. Returns
    /// the net change of those records, which the caller must charge to the run.
    pub fn settle(&mut self, is_settled: impl Fn(u32) -> bool) -> i64 {
        let settled = self.records.iter_mut().filter(|(of, it)| !it.is_none() && is_settled(*of));
        let heap_changes = settled.map(|(_, heap_change)| std::mem::take(heap_change));
        heap_changes
            .inspect(|&heap_change| self.bytes -= allocated(heap_change))
            .map(HeapChange::net)
            .sum()
    }

    /// Drops the records of the positions that the history no longer `holds`. Returns the net
    /// change of those records, which the caller must charge to the run.
    pub fn commit(&mut self, holds: impl Fn(u32) -> bool) -> i64 {
        let mut net = 0;
        while let Some((_, heap_change)) = self.records.pop_front_if(|&mut (of, _)| !holds(of)) {
            self.bytes -= allocated(heap_change) + RECORD_BYTES;
            net += heap_change.net();
        }
        net
    }
}
