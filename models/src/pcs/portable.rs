//! The event type of the PCS model.

use warpline::Time;

/// A portable, on its way to its next step.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Portable {
    pub(super) step: Step,
    /// The channel it holds, at a completion or a move out.
    pub(super) channel: Channel,
    pub(super) next_call: Time,
    /// When its call will complete, if it is moving; otherwise when it will next move.
    pub(super) other: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) enum Step {
    NextCall,
    CompletionCall,
    MoveOut,
    MoveIn,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) enum Channel {
    Normal,
    Reserve,
}
