//! What a worker tells a round.

use std::time::Instant;

use crate::event::Key;
use crate::metrics::{Moments, Tally};
use crate::settings::Plan;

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
    pub tally: Tally,
    /// The commits in the tally that belong to this round's record, not to the one before.
    pub early_commits: u64,
    pub lvt: Moments,
    /// When it joined the round. A worker that is not in one has not.
    pub joined_at: Option<Instant>,
}

impl Report {
    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            halt: self.halt.min(other.halt),
            irreversible: self.irreversible.max(other.irreversible),
            speculative: self.speculative.max(other.speculative),
            tally: self.tally + other.tally,
            early_commits: self.early_commits + other.early_commits,
            lvt: self.lvt.merge(other.lvt),
            joined_at: self.joined_at.into_iter().chain(other.joined_at).min(),
        }
    }

    /// GVT, if this is the sum of all reports.
    pub(super) fn gvt(&self, plan: &Plan) -> Key {
        self.least.min(self.halt).min(Key::at(plan.end))
    }
}
