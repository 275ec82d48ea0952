//! What can go wrong in a model's own code.

use crate::base::{LpId, MAX_DEPTH, MAX_TICK, Time};

/// A failure in a model's code.
#[derive(Clone, Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("LP {lp} at time {:?}: {kind}{}", time.as_f64(), self.hint())]
#[non_exhaustive]
pub struct Fault {
    /// The LP that was running.
    pub lp: LpId,
    /// The time of its event; 0 in `init`.
    pub time: Time,
    /// What went wrong.
    pub kind: FaultKind,
    /// Whether its event was [injected](crate::Paused::inject).
    #[serde(default)]
    pub is_injected: bool,
}

impl Fault {
    pub(crate) fn new(lp: LpId, time: Time, kind: FaultKind) -> Self {
        Self { lp, time, kind, is_injected: false }
    }

    fn hint(&self) -> &'static str {
        match self.kind {
            FaultKind::Tick(TickError::NotWhole(_)) if self.is_injected => {
                "; to inject an event at a whole tick, take its time from `Paused::next_tick`"
            }
            _ => "",
        }
    }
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
    /// The checking mode cannot compare what this has made, since that is not equal to itself.
    #[error(
        "{0} has made a state, an event or an output that is not equal to itself, so runs cannot be compared. \
         The likely cause is a NaN; use an `Option` for a number that may be missing"
    )]
    NotEqualToItself(String),
}

fn why_stale(is_own: bool) -> &'static str {
    if is_own { "it has fired, or has been cancelled before" } else { "another LP set it" }
}

/// Why a time and a count of ticks cannot stand for each other.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum TickError {
    /// This tick is beyond [`MAX_TICK`].
    #[error("tick {0} is out of range: time is exact only up to tick {MAX_TICK}")]
    OutOfRange(u128),
    /// This time is not a whole number from 0 up.
    #[error("time {0} is not a whole number of ticks")]
    NotWhole(Time),
}
