//! The life of a run.

mod caller;
mod capacity;
mod gather;
mod launch;
mod life;
mod loader;
mod migration;
mod phases;
mod results;
mod state;
mod threads;
mod watch;
mod workers;

pub(crate) use caller::{Caller, Observer, Sink};
pub(crate) use launch::Threads;
pub(crate) use life::{Goal, Run, RunOf, protected, protected_on_worker_stack};
pub(crate) use loader::{Loader, scattered};
pub(crate) use state::{Cut, LpMapping};
pub(crate) use threads::ThreadPool;
pub(crate) use workers::{MakeWorkers, copying, workers};
