//! What a worker tells a round, and where that waits to be combined with what the others tell.

use std::time::Instant;

use try_lock::TryLock;

use super::balance::Load;
use crate::event::Key;
use crate::machine::Padded;
use crate::outcome::Counters;
use crate::stats::Tally;

#[derive(Clone, Copy)]
pub(crate) struct Report {
    /// The least key that this worker answers for.
    pub least: Key,
    /// Its least halt.
    pub halt: Key,
    /// The run cannot pause below this: the worker has executed up to it, and cannot undo.
    pub irreversible: Key,
    /// Above every event that it has executed speculatively.
    pub speculative: Key,
    pub counters: Counters,
    /// The commits in the tally that belong to this round's record, not to the one before.
    pub early_commits: u64,
    /// Across ranks, the memory of its LPs and pending events.
    pub held: u64,
    pub lvt: Tally,
    pub load: Load,
    /// When it joined the round. A worker that is not in one has not.
    pub joined_at: Option<Instant>,
}

impl Report {
    /// The report of a worker that has executed nothing which is not committed, and is in no round.
    pub fn idle(least: Key, halt: Key, counters: Counters) -> Self {
        Self {
            least,
            halt,
            irreversible: Key::FIRST,
            speculative: Key::FIRST,
            counters,
            early_commits: 0,
            held: counters.table_bytes,
            lvt: Tally::new(),
            load: Load::default(),
            joined_at: None,
        }
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            halt: self.halt.min(other.halt),
            irreversible: self.irreversible.max(other.irreversible),
            speculative: self.speculative.max(other.speculative),
            counters: self.counters + other.counters,
            early_commits: self.early_commits + other.early_commits,
            held: self.held + other.held,
            lvt: [self.lvt, other.lvt].iter().sum(),
            load: self.load.merge(other.load),
            joined_at: self.joined_at.into_iter().chain(other.joined_at).min(),
        }
    }

    /// GVT, if this is the sum of all reports.
    pub(super) fn gvt(&self, end: Key) -> Key {
        self.least.min(self.halt).min(end)
    }
}

/// A place for each of some reports. The GVT protocol says who may touch which and when, so nobody ever
/// waits here: the flag of a `TryLock` is only how safe Rust checks that.
pub(crate) struct Reports(Box<[Padded<TryLock<Option<Report>>>]>);

impl Reports {
    pub fn new(places: usize) -> Self {
        Self((0..places).map(|_| Padded::default()).collect())
    }

    pub fn file(&self, place: usize, report: Report) {
        *self.0[place].update().try_lock().expect("a place has one user at a time") = Some(report);
    }

    /// `None` if there are no `places`.
    pub fn total(&self, places: impl Iterator<Item = usize> + Clone) -> Option<Report> {
        places.clone().for_each(|place| self.0[place].prefetch_to_write());
        let read = |place: usize| self.0[place].update().try_lock().and_then(|report| *report);
        places.map(|place| read(place).expect("it has been filed")).reduce(Report::merge)
    }
}
