//! All that a round's decisions go by. Every rank has the same, and so decides the same.

use std::time::Instant;

use super::budget::MemoryStatus;
use super::report::Report;
use crate::gvt::OtherRanks;

pub(crate) struct RoundInput {
    pub total: Report,
    /// Across ranks, the least that any has.
    pub room: MemoryStatus,
    pub is_stopping: bool,
    /// By the real clock, for what is about the user's patience. Across ranks it is rank 0's.
    pub now: Instant,
}

impl RoundInput {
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
    /// The input of the whole run, once every rank has shared its own. Ranks have no common clock, so
    /// `joined_at` says when this rank's workers joined the round.
    fn combined_input(&self, joined_at: Option<Instant>) -> RoundInput;
    /// Whether other ranks are so far behind with this rank's mail that its workers should hold back.
    fn is_congested(&self) -> bool;
}
