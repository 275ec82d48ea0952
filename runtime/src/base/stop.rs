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
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// A [`StopHandle`] asked for it.
    Requested,
    /// Its wall time was up.
    WallLimit,
}

/// What has stopped a stretch of a run. If several have, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub(crate) enum Cause {
    /// It was to pause then.
    Pause,
    WallLimit,
    Request,
}

impl From<Cause> for StopReason {
    fn from(cause: Cause) -> Self {
        if cause == Cause::Request { Self::Requested } else { Self::WallLimit }
    }
}

/// All that can stop a stretch. A deadline or another rank sets a flag of its own, since the user's would stay set.
pub(crate) struct Stopper<'a> {
    user: &'a StopHandle,
    own: Option<StopHandle>,
    deadline: Option<Instant>,
    pause_at: Option<Instant>,
}

impl<'a> Stopper<'a> {
    pub fn new(
        user: &'a StopHandle,
        deadline: Option<Instant>,
        pause_at: Option<Instant>,
        has_other_ranks: bool,
    ) -> Self {
        let own = (has_other_ranks || deadline.or(pause_at).is_some()).then(StopHandle::new);
        let stopper = Self { user, own, deadline, pause_at };
        stopper.poll();
        stopper
    }

    /// What the workers look at.
    pub fn handle(&self) -> &StopHandle {
        self.own.as_ref().unwrap_or(self.user)
    }

    /// Stops the workers if it is time to, and returns how soon to call again.
    pub fn poll(&self) -> Duration {
        let Some(own) = &self.own else { return Duration::MAX };
        let first = self.deadline.into_iter().chain(self.pause_at).min();
        let left = first.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        if left.is_zero() || self.user.is_stopped() {
            own.stop();
            return Duration::MAX;
        }
        left
    }

    pub fn cause(&self) -> Cause {
        match self.deadline {
            _ if self.user.is_stopped() => Cause::Request,
            Some(at) if at <= Instant::now() => Cause::WallLimit,
            _ => Cause::Pause,
        }
    }
}
