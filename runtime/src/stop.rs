//! Stopping a run from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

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

/// Why a run was [interrupted](crate::Status::Interrupted).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum StopReason {
    /// A [`StopHandle`] asked for it.
    Requested,
    /// Its wall time was up.
    WallLimit,
}

/// A user's handle, and perhaps a deadline. That sets a flag of its own, since the user's would stay set.
pub(crate) struct Timed<'a> {
    user: &'a StopHandle,
    deadline: Option<(Instant, StopHandle)>,
}

impl<'a> Timed<'a> {
    pub fn new(user: &'a StopHandle, deadline: Option<Instant>) -> Self {
        let timed = Self { user, deadline: deadline.map(|at| (at, StopHandle::new())) };
        timed.poll();
        timed
    }

    /// What the workers look at.
    pub fn handle(&self) -> &StopHandle {
        self.deadline.as_ref().map_or(self.user, |(_, own)| own)
    }

    /// Stops the workers if it is time to, and returns how soon to call again.
    pub fn poll(&self) -> Duration {
        let Some((at, own)) = &self.deadline else { return Duration::MAX };
        let left = at.saturating_duration_since(Instant::now());
        if left.is_zero() || self.user.is_stopped() {
            own.stop();
            return Duration::MAX;
        }
        left
    }

    pub fn reason(&self) -> StopReason {
        if self.user.is_stopped() { StopReason::Requested } else { StopReason::WallLimit }
    }
}
