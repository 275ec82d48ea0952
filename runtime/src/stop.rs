//! Stopping a run from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Asks a run to stop soon, with the result that it would have had with its
/// [`final_gvt`](crate::Stats::final_gvt) as the end time.
///
/// Clones share one flag, which stays set. Build it from an `Arc<AtomicBool>` to have a signal
/// handler set it.
#[derive(Clone, Debug, Default)]
pub struct StopHandle(Arc<AtomicBool>);

impl StopHandle {
    /// A handle on which no stop has been requested.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requests the stop, and returns at once.
    pub fn stop(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// The flag itself, so that a loop which looks after every event follows one pointer less.
    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.0
    }

    /// Whether a stop has been requested.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl From<Arc<AtomicBool>> for StopHandle {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}
