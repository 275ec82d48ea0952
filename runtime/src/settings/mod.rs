//! What a user can choose about a run. Each choice prints and parses as its command-line word.

mod choices;
mod emulation;
mod plan;
mod site;
mod values;

use std::fmt;
use std::time::Duration;

pub use choices::{Balance, Engine, Gvt, LvtProfile, Mapping, MpiThread};
pub use emulation::Emulation;
pub use plan::Plan;
pub(crate) use site::Site;
pub use values::{ByteSize, GvtInterval, Pin, Throttle};

/// The choices made so far. `None` means that the user has not said.
#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub engine: Option<Engine>,
    pub end: Option<f64>,
    pub seed: Option<u64>,
    pub threads: Option<usize>,
    pub gvt: Option<Gvt>,
    pub gvt_interval: Option<GvtInterval>,
    pub efficiency_threshold: Option<f64>,
    pub throttle: Option<Throttle>,
    pub pin: Option<Pin>,
    pub mapping: Option<Mapping>,
    pub balance: Option<Balance>,
    pub memory_limit: Option<ByteSize>,
    pub lvt_profile: Option<LvtProfile>,
    pub self_tuning: Option<bool>,
    pub emulation: Option<Emulation>,
    pub wall_limit: Option<Duration>,
    /// Where the process stands among others, if it is in a cluster.
    pub site: Option<Site>,
    pub mpi_thread: Option<MpiThread>,
    pub restless: Option<usize>,
    pub jitter: Option<u64>,
}

/// Names a setting in an error or a warning. It prints as the command-line flag without its dashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Setting {
    /// The engine.
    Engine,
    /// The end time.
    End,
    /// The number of workers.
    Threads,
    /// The GVT algorithm.
    Gvt,
    /// The GVT interval.
    GvtInterval,
    /// The threshold of controlled GVT.
    EfficiencyThreshold,
    /// The throttle.
    Throttle,
    /// The pinning policy.
    Pin,
    /// The mapping of LPs to workers.
    Mapping,
    /// Load balancing.
    Balance,
    /// The memory limit.
    MemoryLimit,
    /// The model's number of LPs.
    Lps,
    /// The model's lookahead.
    Lookahead,
    /// The worker counts of a prediction.
    Workers,
    /// Whether the run tunes itself.
    SelfTuning,
    /// The emulated machine.
    Emulate,
    /// Running across ranks.
    Mpi,
    /// Which thread makes the MPI calls.
    MpiThread,
    /// The order of outputs.
    OutputOrder,
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Engine => "engine",
            Self::End => "end",
            Self::Threads => "threads",
            Self::Gvt => "gvt",
            Self::GvtInterval => "gvt-interval",
            Self::EfficiencyThreshold => "efficiency-threshold",
            Self::Throttle => "throttle",
            Self::Pin => "pin",
            Self::Mapping => "mapping",
            Self::Balance => "balance",
            Self::MemoryLimit => "memory-limit",
            Self::Lps => "lps",
            Self::Lookahead => "lookahead",
            Self::Workers => "workers",
            Self::SelfTuning => "self-tuning",
            Self::Emulate => "emulate",
            Self::Mpi => "mpi",
            Self::MpiThread => "mpi-thread",
            Self::OutputOrder => "output-order",
        })
    }
}

/// Text that is not a value of the setting. It says what would be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseSettingError(String);

/// Forgives the case of a typed word, and the space around it.
fn normalise(text: &str) -> String {
    text.trim().to_ascii_lowercase()
}

/// Whether `typed` is `word`, whatever its case and whatever stands between its parts.
fn is_word(typed: &str, word: &str) -> bool {
    normalise(typed).replace(['-', '_', ' '], "") == word.replace('-', "")
}
