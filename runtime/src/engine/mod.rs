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

mod across;
mod alone;
mod breathing;
mod caller;
mod capacity;
mod conservative;
mod declared;
mod effects;
mod gather;
mod guard;
mod halts;
mod holdings;
mod launch;
mod legs;
mod loader;
mod lp;
mod migration;
mod optimistic;
mod partition;
mod peer;
mod pool;
mod run;
pub(crate) mod saving;
mod sequential;
mod shared;
mod state;
mod summary;
mod team;
mod timers;
mod watch;
mod worker;
mod workers;

pub(crate) use across::Across;
pub(crate) use caller::{Caller, Observer, Sink};
pub(crate) use declared::{HeapChange, weigh_event, work};
pub(crate) use effects::Execution;
pub(crate) use guard::quietly;
pub(crate) use loader::{Loader, scattered};
pub(crate) use lp::{Handled, Lp};
pub(crate) use partition::Partition;
pub(crate) use pool::ThreadPool;
pub(crate) use run::{Goal, Run, RunOf, protected, protected_on_worker_stack};
pub(crate) use state::Cut;
pub(crate) use timers::handle_of;
pub(crate) use workers::{MakeWorkers, workers};

use crate::model::Model;
use saving::{EveryEvent, Periodic};

/// A plain state up to this size is copied at every event: that is cheaper than keeping a journal.
const LARGEST_COPIED_STATE: usize = 256;

/// Picks how states are copied. The engines that never copy one take the same way, so that a model is compiled once.
pub(crate) fn copying<M: Model>() -> MakeWorkers<M> {
    if const { size_of::<M::State>() <= LARGEST_COPIED_STATE && !std::mem::needs_drop::<M::State>() }
    {
        workers::<M, EveryEvent>
    } else {
        workers::<M, Periodic>
    }
}
