//! This module defines [`Portable`], the event type of the personal communication service (PCS)
//! model.
//!
//! A portable is a mobile phone. No cell stores it: everything that is known about a portable
//! travels in its one pending event. Checkpoints store these fields and variants by name, so they
//! must not be renamed.

use warpline::Time;

/// A portable phone, represented by the event for the next thing that happens to it.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Portable {
    /// What happens to the portable at this event.
    pub(super) step: Step,
    /// The kind of channel that the portable holds. It is meaningful only at
    /// [`Step::CompletionCall`] and [`Step::MoveOut`].
    pub(super) channel: Channel,
    /// The time of the portable's next call attempt.
    pub(super) next_call: Time,
    /// At [`Step::MoveOut`] and [`Step::MoveIn`], the time at which the current call will complete.
    /// At the other steps, the time of the portable's next move.
    pub(super) other: Time,
}

/// The things that can happen to a portable.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) enum Step {
    /// An idle portable attempts a call.
    NextCall,
    /// The call ends, and frees its channel.
    CompletionCall,
    /// The portable leaves its cell during a call, and frees its channel there.
    MoveOut,
    /// The portable enters a neighbouring cell during a call, and needs a channel there.
    MoveIn,
}

/// The kinds of channel that a cell has.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) enum Channel {
    /// A channel that any call may use.
    Normal,
    /// A channel that only a hand-off may use.
    Reserve,
}
