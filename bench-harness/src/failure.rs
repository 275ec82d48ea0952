//! Why a command did not succeed, and the exit status that says so.

use std::fmt::Display;
use std::path::Path;

use warpline_models::ParameterError;

pub(crate) type Fallible<T = ()> = Result<T, Failure>;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) enum Failure {
    /// One flag's value is wrong. `flag` has no dashes in front.
    Flag {
        flag: String,
        reason: String,
    },
    /// Other bad usage or input.
    Usage(String),
    Run(String),
    Signal(u8),
}

impl Failure {
    pub fn flag(flag: impl Display, reason: impl Display) -> Self {
        Self::Flag { flag: flag.to_string(), reason: reason.to_string() }
    }

    /// The library has refused a `setting` of the model that the program has no flag for.
    pub fn without_flag(setting: &str, reason: &str) -> Self {
        Self::Usage(format!("the model's `{setting}` is invalid: {reason}"))
    }

    /// A path that the user gave cannot be used.
    pub fn bad_path(path: &Path, error: impl Display) -> Self {
        Self::Usage(format!("{}: {error}", path.display()))
    }

    pub fn cannot_write(path: &Path, error: impl Display) -> Self {
        Self::Run(format!("cannot write {}: {error}", path.display()))
    }

    pub fn on_rank(self, rank: usize) -> Self {
        match self {
            Self::Flag { .. } | Self::Usage(_) => Self::Usage(format!("on rank {rank}: {self}")),
            Self::Run(message) => Self::Run(format!("on rank {rank}: {message}")),
            Self::Signal(_) => self,
        }
    }

    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Run(_) => 1,
            Self::Flag { .. } | Self::Usage(_) => 2,
            Self::Signal(signal) => 128 + signal,
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Flag { flag, reason } => write!(f, "invalid --{flag}: {reason}"),
            Self::Usage(message) | Self::Run(message) => f.write_str(message),
            Self::Signal(_) => f.write_str("interrupted"),
        }
    }
}

impl From<warpline::Error> for Failure {
    fn from(error: warpline::Error) -> Self {
        match error {
            warpline::Error::Invalid { setting, reason, .. } => Self::flag(setting, reason),
            warpline::Error::Memory { .. } => Self::Run(format!("{error} See --memory-limit.")),
            warpline::Error::RanksNotJoined { .. } => Self::flag("mpi", error),
            warpline::Error::Checkpoint { .. } => Self::Usage(error.to_string()),
            _ => Self::Run(error.to_string()),
        }
    }
}

impl From<ParameterError> for Failure {
    fn from(error: ParameterError) -> Self {
        Self::flag(error.name, format_args!("expected {}, got {}", error.expected, error.got))
    }
}
