//! The engines, and the parts they share.
//!
//! An event goes mailbox → pending → handler → history → commit → round record. A [`partition`] holds
//! LPs and their pending events, a [`worker`] takes one through the rounds, and a [`peer`] adds mail
//! and history to that. Each engine is one short loop over a worker or a peer. [`legs`] chooses the
//! loop, and between two legs LPs move by [`migration`].

mod breathing;
mod caller;
mod conservative;
mod declared;
mod gather;
mod guard;
mod halts;
mod launch;
mod legs;
mod lp;
mod migration;
mod optimistic;
mod partition;
mod peer;
pub(crate) mod saving;
mod sequential;
mod shared;
mod summary;
mod team;
mod watch;
mod worker;

pub(crate) use caller::{Caller, Observer};
pub(crate) use declared::{Growth, weigh_event};
pub(crate) use guard::quietly;
pub(crate) use halts::Halts;
pub(crate) use launch::launch;
pub(crate) use lp::{Handled, Lp};
pub(crate) use partition::Partition;

use crate::error::Error;
use crate::model::Model;
use crate::outcome::Outcome;
use crate::settings::{Engine, Plan};
use crate::stop::StopHandle;
use saving::{EveryEvent, Never, Periodic};

/// [`launch`], compiled for one way of saving state.
pub(crate) type Launch<M> =
    fn(&M, &Plan, &StopHandle, Caller) -> Result<Outcome<<M as Model>::State>, Error>;

/// A plain state up to this size is copied at every event: that is cheaper than keeping a journal.
const LARGEST_COPIED_STATE: usize = 256;

/// Picks how state is saved. `undoing` is given if the user asked for undo records.
pub(crate) fn choose<M: Model>(plan: &Plan, undoing: Option<Launch<M>>) -> Launch<M> {
    let by_copy: Launch<M> = if const {
        size_of::<M::State>() <= LARGEST_COPIED_STATE && !std::mem::needs_drop::<M::State>()
    } {
        launch::<M, EveryEvent>
    } else {
        launch::<M, Periodic>
    };
    match plan.engine {
        Engine::Sequential | Engine::Conservative => launch::<M, Never>,
        Engine::Optimistic | Engine::Breathing => undoing.unwrap_or(by_copy),
    }
}
