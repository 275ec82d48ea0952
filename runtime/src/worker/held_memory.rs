//! Estimates the memory that one worker holds, for a run across ranks.
//!
//! Within one process the workers' counters can simply be added up, because what a sender declares
//! for an event cancels against what the receiver frees. Across ranks that does not work. Each rank
//! has its own memory limit, and an event may declare more or less memory once it has been decoded.
//! So each worker counts its pending events, and now and then [weighs](super::declared) those
//! events and its states.

use super::declared::{weigh_event, weigh_state};
use super::partition::Partition;
use crate::event::Event;
use crate::model::Model;

#[derive(Default)]
pub(crate) struct HeldMemory {
    /// The heap memory that the states and pending events declared when they were last weighed.
    declared: u64,
    /// The worker's count of executions at which they are weighed again.
    due: u64,
}

impl HeldMemory {
    /// Returns the memory of the partition's LPs and pending events. Weighing visits them all, so
    /// it is repeated only after a number of executions in proportion to their number.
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
