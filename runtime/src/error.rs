//! Every way a run can be refused or fail.

use crate::limits::MAX_DEPTH;
use crate::model::{LpId, TickError, Time};
use crate::outcome::Stats;
use crate::settings::{ByteSize, Setting};
use crate::stats::StatisticError;

/// Why a run was refused or did not finish.
#[derive(Clone, Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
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
    #[error("the LPs and live events need at least {needed}, but the memory limit is {limit}")]
    #[non_exhaustive]
    Memory {
        /// What they had come to when the run stopped.
        needed: ByteSize,
        /// The limit in force.
        limit: ByteSize,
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
    #[error("time {time} is in the past: the run has reached {now}{}", within(*time == *now))]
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
        problem: crate::CheckpointProblem,
    },
}

fn within(is_same_time: bool) -> &'static str {
    if is_same_time { ", and has executed some of that instant" } else { "" }
}

impl Error {
    pub(crate) fn invalid(setting: Setting, reason: impl Into<String>) -> Self {
        Self::Invalid { setting, reason: reason.into() }
    }

    pub(crate) fn memory(needed: ByteSize, limit: ByteSize) -> Self {
        Self::Memory { needed, limit, stats: None }
    }

    /// Which of two failures a run reports. If `init` fails in several LPs, the least is the one that the
    /// sequential engine would have met first.
    pub(crate) fn or_earlier(self, other: Self) -> Self {
        let rank = |error: &Self| match error {
            Self::Model { fault, .. } => fault.lp.index(),
            _ => usize::MAX,
        };
        if rank(&other) < rank(&self) { other } else { self }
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

/// A failure in a model's code.
#[derive(Clone, Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("LP {lp} at time {:?}: {kind}", time.as_f64())]
#[non_exhaustive]
pub struct Fault {
    /// The LP that was running.
    pub lp: LpId,
    /// The time of its event; 0 in `init`.
    pub time: Time,
    /// What went wrong.
    pub kind: FaultKind,
}

/// What went wrong in a model's code.
#[derive(Clone, Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum FaultKind {
    /// It panicked, with this message and source location.
    #[error("the model panicked: {0}")]
    Panic(String),
    /// It sent an event into the past, or to no finite time.
    #[error("sent an event with delay {delay:?}; a delay must be finite and at least 0")]
    #[non_exhaustive]
    BadDelay {
        /// The delay it asked for.
        delay: f64,
    },
    /// It broke its promise of lookahead.
    #[error("sent another LP an event with delay {delay:?}, below the lookahead of {lookahead:?}")]
    #[non_exhaustive]
    BelowLookahead {
        /// The delay it asked for.
        delay: f64,
        /// The lookahead it declared.
        lookahead: f64,
    },
    /// It sent an event to an LP that does not exist.
    #[error("sent an event to LP {to}, but the model has {lp_count} LPs")]
    #[non_exhaustive]
    NoSuchLp {
        /// The destination it asked for.
        to: LpId,
        /// The number of LPs.
        lp_count: usize,
    },
    /// A chain of events passed [`MAX_DEPTH`] without time advancing.
    #[error(
        "time has not advanced over a chain of {MAX_DEPTH} events, the zero-delay depth limit; \
         the delays are 0, or too small to change a time this large"
    )]
    ZeroDelayLoop,
    /// One call sent more events, or emitted more values, than the memory limit can hold.
    #[error("sent more events at once than the memory limit can hold")]
    TooManySends,
    /// It cancelled a timer that was not its own and still to fire.
    #[error("cancelled a stale timer: {}", why_stale(*is_own))]
    #[non_exhaustive]
    StaleTimer {
        /// Whether this LP had set it.
        is_own: bool,
    },
    /// It asked for a tick that time cannot hold, or for the tick of a time that is none.
    #[error(transparent)]
    Tick(TickError),
    /// It emitted a value that the run's listener does not take.
    #[error("emitted a value of type {emitted}, but the listener takes {expected}")]
    #[non_exhaustive]
    WrongOutputType {
        /// The name of the value's type.
        emitted: String,
        /// That of the listener's.
        expected: String,
    },
    /// The checking mode executed an event twice from the same state, with different effects.
    #[error("the model is not deterministic: executing {0} again had a different effect")]
    NotDeterministic(String),
    /// The checking mode ran the model twice with one seed, and the runs first differed here.
    #[error(
        "the model differs from run to run: {0} had a different effect in a second run with the same \
         seed. Likely causes are the iteration order of a HashMap or HashSet (use a BTreeMap), \
         random numbers that are not from the context, a clock, an address, or a global"
    )]
    DiffersBetweenRuns(String),
    /// The checking mode undid an event, and did not get the earlier state back.
    #[error("undoing {0} did not restore the state")]
    WrongUndo(String),
}

fn why_stale(is_own: bool) -> &'static str {
    if is_own { "it has fired, or has been cancelled before" } else { "another LP set it" }
}
