//! Every way a run can be refused or fail.

mod checkpoint;
mod fault;

use crate::base::{LpId, Time};
use crate::outcome::Stats;
use crate::settings::{ByteSize, Setting};
use crate::stats::StatisticError;
pub(crate) use checkpoint::CHECKPOINT_VERSION;
pub use checkpoint::CheckpointProblem;
pub use fault::{Fault, FaultKind, TickError};

/// Why a run was refused or did not finish.
///
/// Its `Debug` output is its message, since that is what a `main` that returns it prints.
#[derive(Clone, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or does not suit the model or the machine. Nothing has run.
    #[error("invalid {setting}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The setting at fault.
        setting: Setting,
        /// What is wrong, and what would be right.
        reason: String,
    },
    /// The model failed on the committed path. Every engine reports the same fault.
    #[error("{fault}")]
    #[non_exhaustive]
    Model {
        /// Where and how.
        fault: Fault,
        /// What was committed before it, if events had begun to run.
        #[serde(skip)]
        stats: Option<Box<Stats>>,
    },
    /// The LPs and the events alive at one time do not fit, even with no speculation.
    #[error("the run needs {}, but the memory limit is {limit}. {explanation}", amount(*needed, *limit))]
    #[non_exhaustive]
    Memory {
        /// What they had come to when the run stopped.
        needed: ByteSize,
        /// The limit in force.
        limit: ByteSize,
        /// What the memory holds, and what to try, in sentences.
        explanation: String,
        /// What was committed until then, if events had begun to run.
        #[serde(skip)]
        stats: Option<Box<Stats>>,
    },
    /// A worker could not start, or panicked outside a handler (in `Clone`, `Drop` or `undo`).
    #[error("a worker failed: {0}")]
    Worker(String),
    /// Two ways of running the model gave different results.
    #[error("{0}")]
    Mismatch(String),
    /// A [paused](crate::Paused) run was given an event, or a time to run until, that it has passed.
    #[error("time {time} is in the past: the run has reached {now}{}", past_hint(*time, *now))]
    #[non_exhaustive]
    InThePast {
        /// The time that was asked for.
        time: Time,
        /// The run's.
        now: Time,
    },
    /// An event was injected at a time that is not finite, or a run was to advance until NaN.
    #[error("expected a finite time, got {0}")]
    BadTime(Time),
    /// An event was injected for an LP that does not exist.
    #[error("there is no LP {lp}: the model has {lp_count} LPs")]
    #[non_exhaustive]
    NoSuchLp {
        /// The LP that was asked for.
        lp: LpId,
        /// The number of LPs.
        lp_count: usize,
    },
    /// An event was injected into a run that its model has [ended](crate::Context::end_run).
    #[error("the model has ended the run, so it takes no more events")]
    Ended,
    /// A time and a count of ticks cannot stand for each other.
    #[error(transparent)]
    Tick(#[from] TickError),
    /// The [listener](crate::Simulation::on_output) for outputs has failed, with this message.
    #[error("the output failed: {0}")]
    Output(String),
    /// One of some [replications](crate::Simulation::replicate) failed.
    #[error("with seed {seed}: {error}")]
    #[non_exhaustive]
    Replication {
        /// The first seed, in the order given, whose run failed.
        seed: u64,
        /// How.
        error: Box<Error>,
    },
    /// A statistic was asked for what it cannot give.
    #[error(transparent)]
    Statistic(#[from] StatisticError),
    /// A checkpoint could not be written or read.
    #[error("checkpoint {}: {problem}", path.display())]
    #[non_exhaustive]
    Checkpoint {
        /// Its file.
        path: std::path::PathBuf,
        /// What is wrong.
        problem: CheckpointProblem,
    },
    /// A launcher has started several processes, but MPI has not joined them, so each would run by itself.
    #[error(
        "the launcher has started {processes} processes, but MPI finds only this one. The likely cause is a \
         launcher that does not suit this MPI library: under Slurm try `srun --mpi=pmix`, and otherwise use the \
         library's own `mpirun`"
    )]
    #[non_exhaustive]
    RanksNotJoined {
        /// How many the launcher says that it has started.
        processes: usize,
    },
}

impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

fn past_hint(time: Time, now: Time) -> &'static str {
    if time == now {
        ", and has executed some of that instant"
    } else if time.ticks().is_ok() && time.as_f64().next_up() == now.as_f64() {
        "; `Paused::next_tick` gives the first whole tick that is still to come"
    } else {
        ""
    }
}

/// A run stops as soon as it is over its limit, so the two often round to the same figure.
fn amount(needed: ByteSize, limit: ByteSize) -> String {
    let is_same = needed.to_string() == limit.to_string();
    if is_same { "more memory".to_owned() } else { format!("at least {needed}") }
}

impl Error {
    pub(crate) fn invalid(setting: Setting, reason: impl Into<String>) -> Self {
        Self::Invalid { setting, reason: reason.into() }
    }

    pub(crate) fn memory(needed: ByteSize, limit: ByteSize) -> Self {
        let explanation = "That counts the LPs, their pending events and the heap memory that they own. \
                           Raise the limit, or use fewer LPs or events.";
        Self::Memory { needed, limit, explanation: explanation.to_owned(), stats: None }
    }

    /// Gives a memory error a fuller explanation.
    pub(crate) fn holding(mut self, fuller: String) -> Self {
        if let Self::Memory { explanation, .. } = &mut self {
            *explanation = fuller;
        }
        self
    }

    /// Which of two failures a run reports. If `init` fails in several LPs, the least is the one that the
    /// sequential engine would have met first.
    pub(crate) fn or_earlier(self, other: Self) -> Self {
        let precedence = |error: &Self| match error {
            Self::Model { fault, .. } => fault.lp.index(),
            // The others may only have noticed that a rank has run out.
            Self::Memory { .. } => usize::MAX - 1,
            _ => usize::MAX,
        };
        if precedence(&other) < precedence(&self) { other } else { self }
    }

    /// What the run had committed when it failed.
    pub fn stats(&self) -> Option<&Stats> {
        match self {
            Self::Model { stats, .. } | Self::Memory { stats, .. } => stats.as_deref(),
            _ => None,
        }
    }

    pub(crate) fn with_stats(mut self, so_far: Stats) -> Self {
        if let Self::Model { stats, .. } | Self::Memory { stats, .. } = &mut self {
            *stats = Some(Box::new(so_far));
        }
        self
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Model { fault, stats: None }
    }
}
