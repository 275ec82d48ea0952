//! Small things that every other part uses.

mod bounds;
mod ids;
mod lock;
mod short_cache;
mod stop;

pub use bounds::{MAX_DEPTH, MAX_LPS, MAX_THREADS, MAX_TICK};
pub use ids::{LpId, Time};
pub(crate) use lock::lock;
pub(crate) use short_cache::ShortCache;
pub(crate) use stop::{Cause, Stopper};
pub use stop::{StopHandle, StopReason};
