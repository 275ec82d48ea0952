//! The engines, and the parts they share.
//!
//! An event goes mailbox → pending → handler → history → commit → round record. A [`partition`] holds
//! LPs and their pending events, a [`worker`] takes one through the rounds, and a [`peer`] adds mail
//! and history to that. Each engine is one short loop over a worker or a peer, and a peer runs its
//! events a tick at a time. [`phases`] chooses the
//! loop, and between two phases LPs move by [`migration`].
//!
//! A [`run`] may pause. For each stretch between two pauses it [lends](launch) its [`workers`] to the
//! threads of a [`pool`].

pub(crate) mod alone;
pub(crate) mod breathing;
pub(crate) mod conservative;
pub(crate) mod optimistic;
pub(crate) mod sequential;
