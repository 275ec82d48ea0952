//! When the run is over.

use super::budget::Shortfall;
use super::report::Report;
use crate::event::Key;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// No event remains below the end time. An event may have asked for an end beyond it.
    Complete {
        is_halting: bool,
    },
    Halted,
    Interrupted,
    OutOfMemory(Shortfall),
}

impl Ending {
    /// Why the run cannot go on from `gvt`.
    pub(super) fn of(
        end: Key,
        gvt: Key,
        total: &Report,
        shortfall: Option<Shortfall>,
    ) -> Option<Self> {
        if gvt == total.halt && gvt != Key::NEVER {
            Some(Self::Halted)
        } else if gvt == end {
            Some(Self::Complete { is_halting: total.halt != Key::NEVER })
        } else {
            shortfall.map(Self::OutOfMemory)
        }
    }
}
