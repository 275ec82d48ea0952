//! The memory that one worker holds, for a run across ranks.
//!
//! Within one process, what a sender declares and a receiver frees cancel in the sum. Across ranks each has a
//! limit of its own, and an event may weigh more or less once it is decoded. So a worker counts its pending
//! events, and weighs them and its states now and then.

use super::declared::{weigh_event, weigh_state};
use super::partition::Partition;
use crate::event::Event;
use crate::model::Model;

#[derive(Default)]
pub(crate) struct HeldMemory {
    declared: u64,
    /// The count of executions at which to weigh again.
    due: u64,
}

impl HeldMemory {
    #[inline(never)]
    pub fn bytes<M: Model, J>(&mut self, partition: &Partition<M, J>) -> u64 {
        let Partition { model, lps, pending, counters, .. } = partition;
        if counters.executed >= self.due {
            self.declared = 0;
            // A worker that has met no declared memory has none to look for.
            if counters.declared_bytes != 0 {
                lps.iter().for_each(|lp| self.declared += weigh_state(*model, &lp.state));
                pending.for_each(&mut |event| self.declared += weigh_event(*model, &event.payload));
            }
            self.due = counters.executed + (lps.len() + pending.len()) as u64 / 2;
        }
        counters.table_bytes + self.declared + (pending.len() * size_of::<Event<M::Event>>()) as u64
    }
}
