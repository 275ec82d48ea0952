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
    ceiling: Option<Key>,
}

/// Why the run is to pause.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// As soon as can be.
    Stopping,
    /// The run goes on afterwards, so catching up with speculative events beats undoing them, provided
    /// that a throttle has kept them near.
    Migrating { keeps_speculation: bool },
}

impl Pause {
    /// Call once a round. Unless workers `stand_still` during it, they may have passed what they
    /// reported, so only reports made under the ceiling of the round before can be trusted.
    pub fn is_reached(
        &mut self,
        purpose: Option<Purpose>,
        stand_still: bool,
        gvt: Key,
        total: &Report,
    ) -> bool {
        let was_announced = self.ceiling.is_some();
        let needed = purpose.map(|purpose| match purpose {
            Purpose::Migrating { keeps_speculation: true } => {
                total.irreversible.max(total.speculative)
            }
            _ => total.irreversible,
        });
        // Workers may be anywhere below a ceiling once it is announced, so it never comes down.
        self.ceiling = needed.map(|needed| needed.max(self.ceiling.unwrap_or(needed)));
        self.ceiling.is_some_and(|ceiling| gvt >= ceiling && (was_announced || stand_still))
    }

    /// The workers have gone back to GVT.
    pub fn end(&mut self) {
        self.ceiling = None;
    }

    pub fn ceiling(&self) -> Key {
        self.ceiling.unwrap_or(Key::NEVER)
    }
}
