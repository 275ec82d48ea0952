//! The declared memory of the executions in the history. It is charged to the run only when they are
//! committed, so that speculation cannot make a run fail. Only those that have any leave a record.

use std::collections::VecDeque;

use crate::engine::declared::Growth;

#[derive(Default)]
pub(super) struct Growths {
    /// With their positions in the history, oldest first.
    records: VecDeque<(u32, Growth)>,
    /// What they have allocated, and the records themselves.
    pub bytes: u64,
}

const RECORD_BYTES: u64 = size_of::<(u32, Growth)>() as u64;

fn allocated(growth: Growth) -> u64 {
    growth.sent + growth.state.max(0).cast_unsigned()
}

impl Growths {
    #[inline(never)]
    pub fn push(&mut self, position: u32, growth: Growth) {
        self.bytes += allocated(growth) + RECORD_BYTES;
        self.records.push_back((position, growth));
    }

    /// The execution at `position` has been undone. Returns what it had added to its state.
    #[inline]
    pub fn undo(&mut self, position: u32) -> i64 {
        let Some(&(oldest, _)) = self.records.front() else { return 0 };
        let age = |position: u32| position.wrapping_sub(oldest);
        let Ok(at) = self.records.binary_search_by_key(&age(position), |&(of, _)| age(of)) else {
            return 0;
        };
        let growth = std::mem::take(&mut self.records[at].1);
        self.bytes -= allocated(growth);
        growth.state
    }

    /// Empties the records of the positions that are `settled`, wherever they are, and returns their sum.
    pub fn settle(&mut self, is_settled: impl Fn(u32) -> bool) -> i64 {
        let settled = self.records.iter_mut().filter(|(of, it)| !it.is_none() && is_settled(*of));
        let growths = settled.map(|(_, growth)| std::mem::take(growth));
        growths.inspect(|&growth| self.bytes -= allocated(growth)).map(Growth::net).sum()
    }

    /// Drops the records of the positions that the history no longer `holds`, and returns their sum.
    pub fn commit(&mut self, holds: impl Fn(u32) -> bool) -> i64 {
        let mut net = 0;
        while let Some((_, growth)) = self.records.pop_front_if(|&mut (of, _)| !holds(of)) {
            self.bytes -= allocated(growth) + RECORD_BYTES;
            net += growth.net();
        }
        net
    }
}
