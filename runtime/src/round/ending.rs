//! When the run is over, and when it has come to a point at which it can pause.

use super::Report;
use crate::event::Key;
use crate::settings::{ByteSize, Plan};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// No event remains below the end time.
    Complete,
    Halted,
    Interrupted,
    OutOfMemory {
        needed: ByteSize,
    },
}

impl Ending {
    /// Why the run cannot go on from `gvt`. A `shortfall` is memory that it needs and may not have.
    pub(super) fn of(
        plan: &Plan,
        gvt: Key,
        total: &Report,
        shortfall: Option<ByteSize>,
    ) -> Option<Self> {
        if gvt == total.halt && gvt != Key::NEVER {
            Some(Self::Halted)
        } else if gvt == Key::at(plan.end) {
            Some(Self::Complete)
        } else {
            shortfall.map(|needed| Self::OutOfMemory { needed })
        }
    }
}

/// A stop or a migration takes every LP back to GVT, so GVT must first catch up with the furthest
/// event that cannot be undone. Until it has, that event is the ceiling.
#[derive(Default)]
pub(super) struct Pause {
    is_announced: bool,
}

impl Pause {
    /// Call once a round. Unless workers `stand_still` during it, they may have passed what they
    /// reported, so only reports made under the ceiling of the round before can be trusted.
    pub fn is_reached(
        &mut self,
        is_wanted: bool,
        stand_still: bool,
        gvt: Key,
        total: &Report,
    ) -> bool {
        let was_announced = std::mem::replace(&mut self.is_announced, is_wanted);
        is_wanted && (was_announced || stand_still) && gvt >= total.irreversible
    }

    pub fn ceiling(&self, total: &Report) -> Key {
        if self.is_announced { total.irreversible } else { Key::NEVER }
    }
}
