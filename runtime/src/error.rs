//! Every way a run can be refused or fail.

use crate::limits::MAX_DEPTH;
use crate::model::{LpId, Time};
use crate::outcome::Stats;
use crate::settings::{ByteSize, Setting};

/// Why a run was refused or did not finish.
#[derive(Clone, Debug, thiserror::Error)]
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
        stats: Option<Box<Stats>>,
    },
    /// A worker could not start, or panicked outside a handler (in `Clone`, `Drop` or `undo`).
    #[error("a worker failed: {0}")]
    Worker(String),
    /// Two ways of running the model gave different results.
    #[error("{0}")]
    Mismatch(String),
}

impl Error {
    pub(crate) fn invalid(setting: Setting, reason: impl Into<String>) -> Self {
        Self::Invalid { setting, reason: reason.into() }
    }

    pub(crate) fn memory(needed: ByteSize, limit: ByteSize) -> Self {
        Self::Memory { needed, limit, stats: None }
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
#[derive(Clone, Debug, thiserror::Error)]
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
#[derive(Clone, Debug, thiserror::Error)]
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
    /// One call sent more events than the memory limit can hold.
    #[error("sent more events at once than the memory limit can hold")]
    TooManySends,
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
