//! Small types and functions that the rest of the crate builds on. They are at the bottom layer so
//! that any module can import them.
//!
//! The files are independent of each other, apart from one use of `lock`. Start with [`ids`].
//!
//! - [`ids`] has virtual time and the ids of LPs.
//! - [`bounds`] has the fixed limits on a model and a run.
//! - [`stop`] lets the user or a deadline stop a run.
//! - [`lock`](mod@lock) locks a mutex that a panic may have poisoned.
//! - [`short_cache`] remembers an answer from the operating system for a moment.

mod bounds;
mod ids;
mod lock;
mod short_cache;
mod stop;

pub use bounds::{MAX_DEPTH, MAX_LPS, MAX_THREADS, MAX_TICK};
pub use ids::{LpId, Time};
pub(crate) use lock::lock;
pub(crate) use short_cache::ShortCache;
pub(crate) use stop::{StopCause, Stopper};
pub use stop::{StopHandle, StopReason};
