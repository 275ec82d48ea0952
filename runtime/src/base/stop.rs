//! Stops a run from outside the model.
//!
//! The user asks for a stop through a [`StopHandle`]. Workers check for a stop very often, so they
//! only ever read one flag. A [`Stopper`] merges the user's request and the limits on wall time
//! into that flag. The flag publishes no other data, so all accesses to it are `Relaxed`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// A handle with which any thread can ask a run to stop soon. Pass it to
/// [`Simulation::stop_handle`](crate::Simulation::stop_handle).
///
/// A stopped run has the result that it would have had with its
/// [`final_gvt`](crate::Stats::final_gvt) as the end time.
///
/// All clones of a handle share one flag, which stays set after a stop. To let a signal handler set
/// the flag, create the handle from an `Arc<AtomicBool>`.
#[derive(Clone, Debug, Default)]
pub struct StopHandle(Arc<AtomicBool>);

impl StopHandle {
    /// Creates a handle on which no stop has been requested.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requests a stop, and returns without waiting for the run to end.
    pub fn stop(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Returns the flag itself. A loop that checks it after every event then has one pointer less
    /// to follow.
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
    /// A [`StopHandle`] asked the run to stop.
    Requested,
    /// The run reached its limit on wall time.
    WallLimit,
}

/// What has stopped an advance. If there are several causes, the greatest one counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub(crate) enum StopCause {
    /// The wall time at which the run was to pause has come.
    Pause,
    /// The run has reached its limit on wall time.
    WallLimit,
    /// The user has asked for a stop through a [`StopHandle`].
    Request,
}

impl From<StopCause> for StopReason {
    fn from(cause: StopCause) -> Self {
        if cause == StopCause::Request { Self::Requested } else { Self::WallLimit }
    }
}

/// Merges everything that can stop an advance into one flag for the workers.
pub(crate) struct Stopper<'a> {
    user: &'a StopHandle,
    /// The flag that the workers read instead of the user's, if a time limit or another rank can
    /// stop the advance. Those must not set the user's flag, because it would stay set afterwards.
    own: Option<StopHandle>,
    /// When the run reaches its limit on wall time.
    deadline: Option<Instant>,
    /// When the run is to pause.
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

    /// The handle that the workers check.
    pub fn handle(&self) -> &StopHandle {
        self.own.as_ref().unwrap_or(self.user)
    }

    /// Sets the workers' flag if a time limit has passed or the user has asked for a stop. Returns
    /// the time until the next limit, or `Duration::MAX` if there is none to wait for.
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

    /// Why the advance has stopped, assuming that it has. The result is [`StopCause::Pause`] if no
    /// other cause applies.
    pub fn cause(&self) -> StopCause {
        match self.deadline {
            _ if self.user.is_stopped() => StopCause::Request,
            Some(at) if at <= Instant::now() => StopCause::WallLimit,
            _ => StopCause::Pause,
        }
    }
}
