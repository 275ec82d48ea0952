//! The input of a round: the facts on which its decisions depend.
//!
//! In a run with several ranks, each rank sends its input to every other rank, and each merges all
//! the inputs. Every rank thus has an identical input and makes identical decisions, so no rank has
//! to lead.

use std::time::Instant;

use super::budget::MemoryStatus;
use super::report::Report;
use crate::gvt::OtherRanks;

/// The input of one round, either from one rank or merged over all ranks.
pub(crate) struct RoundInput {
    /// The sum of the workers' reports.
    pub total: Report,
    /// How much memory is left. Across ranks, this is the least that any rank has left.
    pub room: MemoryStatus,
    /// Whether a stop has been requested on any rank.
    pub is_stopping: bool,
    /// The time by the real clock, even on an emulated machine, because it measures how long the
    /// user has been waiting. Across ranks, this is rank 0's time.
    pub now: Instant,
}

impl RoundInput {
    /// Combines the inputs of two ranks. The time is taken from `self`.
    pub fn merge(self, other: Self) -> Self {
        let headroom = self.room.headroom.min(other.room.headroom);
        Self {
            total: self.total.merge(other.total),
            room: MemoryStatus {
                headroom,
                shortfall: self.room.shortfall.or(other.room.shortfall),
            },
            is_stopping: self.is_stopping || other.is_stopping,
            now: self.now,
        }
    }
}

/// The other ranks, as the rounds of this rank see them.
pub(crate) trait RankLink: OtherRanks {
    /// Sends this rank's `input` to every rank.
    fn share_input(&self, input: &RoundInput);
    /// Returns the input of the whole run. Call it only after every rank has shared its input.
    ///
    /// Ranks have no common clock, so the time at which the round began is not shared. Instead, the
    /// returned total carries `joined_at`, the time at which this rank's first worker joined.
    fn combined_input(&self, joined_at: Option<Instant>) -> RoundInput;
    /// Whether so much of this rank's mail lies unopened at other ranks that this rank's workers
    /// should hold back.
    fn is_congested(&self) -> bool;
}
