//! What a run returns.

mod counters;
mod trace;
mod warning;

use std::fmt;

use crate::base::StopReason;
use crate::settings::Emulation;
pub(crate) use counters::Counters;
pub use trace::{Activity, Trace, TraceSample, TraceSpan};
pub(crate) use trace::{ByActivity, Samples, Timeline};
pub(crate) use warning::Listener;
pub use warning::Warning;

/// The results of a run whose LPs have states of type `S`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome<S> {
    /// Every LP's state after its last committed event, by id. Across ranks they are all on rank 0.
    pub states: Vec<S>,
    /// What the engine did.
    pub stats: Stats,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// Every event before the end time has run, and later ones remain.
    EndTime,
    /// No event remains.
    Drained,
    /// A committed event called [`Context::end_run`](crate::Context::end_run).
    EndedByModel,
    /// A [`StopHandle`](crate::StopHandle) stopped it, or its wall time was up.
    Interrupted,
    /// It ended with an [`Error`](crate::Error).
    Failed,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::EndTime => "reached the end time",
            Self::Drained => "ran out of events",
            Self::EndedByModel => "ended by the model",
            Self::Interrupted => "interrupted",
            Self::Failed => "failed",
        })
    }
}

/// A hash of every committed event's time, sender and receiver, and of each LP's order of them.
/// It prints as 16 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Digest(pub(crate) u64);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl serde::Serialize for Digest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The measurements of a whole run. `None` marks a value that is undefined or unknown.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Why the run ended.
    pub status: Status,
    /// Why it was interrupted, if it was.
    pub stop_reason: Option<StopReason>,
    /// The same for every engine and setting, unless the run was interrupted or ran out of memory.
    pub digest: Digest,
    /// The virtual time reached. For a drained run, the time of its last event.
    pub final_gvt: f64,
    /// Events that were executed and never undone.
    pub events_committed: u64,
    /// Those of the run that this one was copied or resumed from. The digest covers them too, and no
    /// other figure does.
    pub events_committed_before: u64,
    /// Executions: committed plus rolled back.
    pub events_processed: u64,
    /// Executions that were undone.
    pub events_rolled_back: u64,
    /// Executions that might have had to be undone, and saved what that takes. The others were safe.
    pub events_speculative: u64,
    /// Committed events whose sender belonged to another worker.
    pub events_remote: u64,
    /// Those of them whose sender belonged to another rank.
    pub events_cross_rank: u64,
    /// Committed over processed.
    pub efficiency: Option<f64>,
    /// From the first event to the last commit, set-up and pauses excluded.
    pub wall_seconds: f64,
    /// Committed events per second.
    pub event_rate: Option<f64>,
    /// GVT rounds.
    pub gvt_rounds: u64,
    /// Rounds in which the workers stopped: on the window engines, the supersteps.
    pub gvt_rounds_synchronous: u64,
    /// The mean over rounds of the standard deviation of the local virtual times.
    pub lvt_disparity_mean: Option<f64>,
    /// Rollbacks caused by a straggler, or chosen by the engine.
    pub rollbacks_primary: u64,
    /// Rollbacks caused by the cancellation of an event.
    pub rollbacks_secondary: u64,
    /// Cancellations sent to other workers.
    pub anti_messages: u64,
    /// LPs that moved from one worker to another.
    pub lps_migrated: u64,
    /// The most memory that the whole process has had resident; across ranks, their sum.
    pub peak_memory_bytes: Option<u64>,
    /// From the first worker's joining a round to the round's closing.
    pub round_latency_seconds: Option<Percentiles>,
    /// Events undone by one rollback of one LP.
    pub rollback_depth: Option<Percentiles>,
    /// The rounds' standard deviations of the local virtual times.
    pub lvt_disparity: Option<Percentiles>,
    /// What a run that tuned itself settled on.
    pub tuning: Option<Tuning>,
    /// The emulated machine that it ran on, if any. Every time and rate here is then an estimate.
    pub emulation: Option<Emulation>,
    #[serde(skip)]
    pub(crate) total: Counters,
    /// GVT and disparity over the wall time, if the run was [traced](crate::Simulation::trace).
    #[serde(skip)]
    pub trace_samples: Vec<TraceSample>,
    /// Each worker's share.
    pub workers: Vec<WorkerStats>,
    /// The plan's warnings, and any that arose during the run.
    #[serde(skip)]
    pub warnings: Vec<Warning>,
}

/// What a run that [tuned itself](crate::Simulation::self_tuning) settled on.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Tuning {
    /// The number of active workers that it had for the longest time.
    pub workers: usize,
    /// The share of the wall time for which it had that many.
    pub share: f64,
    /// How often the number changed, trials included.
    pub changes: u64,
}

/// One worker's share of a run. The counters mean what they do in [`Stats`].
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct WorkerStats {
    /// Its rank; 0 unless the run was across several.
    pub rank: usize,
    /// The CPU it was pinned to, read back from the OS.
    pub cpu: Option<usize>,
    /// The LPs it had at the end.
    pub lps: usize,
    /// Events it committed.
    pub events_committed: u64,
    /// Events it executed.
    pub events_processed: u64,
    /// Executions it undid.
    pub events_rolled_back: u64,
    /// Committed events that came from another worker.
    pub events_remote: u64,
    /// Its primary rollbacks.
    pub rollbacks_primary: u64,
    /// Its secondary rollbacks.
    pub rollbacks_secondary: u64,
    /// Anti-messages it sent.
    pub anti_messages: u64,
    /// Where its time went.
    pub seconds: TimeSplit,
    /// The part of its [wasted](TimeSplit::wasted) time that went on saving states.
    pub saving_seconds: f64,
    /// The part that went on undoing events.
    pub restoring_seconds: f64,
    /// What it did when, if the run was [traced](crate::Simulation::trace).
    #[serde(skip)]
    pub trace: Option<Trace>,
}

/// One worker's wall time, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct TimeSplit {
    /// Executing events that were committed.
    pub useful: f64,
    /// Executing the others, saving states and restoring them. Execution time is divided by the
    /// counts of events.
    pub wasted: f64,
    /// With no event before the end time, or resting in a run that tunes itself.
    pub idle: f64,
    /// With events that a window, a partner, the cost of saving or the memory limit held back.
    pub throttled: f64,
    /// In GVT rounds: at barriers, collecting fossils, and in commit hooks.
    pub gvt: f64,
}

/// A distribution in brief, to two significant digits.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The greatest value.
    pub max: f64,
}
