//! What does not stop a run, and the way to its user.

use std::fmt;
use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::{LpId, MAX_DEPTH, Time};
use crate::settings::{ByteSize, Engine, Pin, Setting};

/// Something that does not stop a run, but that its user should know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// A setting was given that has no effect.
    #[non_exhaustive]
    Ignored {
        /// The setting.
        setting: Setting,
        /// The engine that ignores it.
        engine: Engine,
    },
    /// A setting was given that has no effect on an emulated machine.
    #[non_exhaustive]
    NotEmulated {
        /// The setting.
        setting: Setting,
    },
    /// Workers will share CPUs, so the run's speed says little about the machine.
    #[non_exhaustive]
    Oversubscribed {
        /// The number of workers, and of threads that are dedicated to MPI.
        threads: usize,
        /// The CPUs they may use, after affinity, pinning and quota.
        cpus: usize,
    },
    /// The OS refused to pin some workers, or cannot pin at all.
    #[non_exhaustive]
    NotPinned {
        /// How many workers ran unpinned.
        workers: usize,
    },
    /// Another Warpline run has some of the same cores, so the speed of neither says much.
    #[non_exhaustive]
    SharedCores {
        /// The CPUs that it has on them.
        cpus: Vec<usize>,
    },
    /// The memory limit is more than the machine, a cgroup or the process's own limits leave.
    #[non_exhaustive]
    MemoryLimitLowered {
        /// The limit in force.
        to: ByteSize,
    },
    /// A chain of zero-delay events has kept the run at one time for over a second.
    #[non_exhaustive]
    TimeStandsStill {
        /// That time.
        time: Time,
        /// An LP in the chain.
        lp: LpId,
    },
    /// The run stopped with some events of an instant executed and others not, because it took over
    /// a second to finish that instant. No end time gives its result.
    #[non_exhaustive]
    StoppedWithinInstant {
        /// The instant.
        time: Time,
    },
    /// The workers had to wait for the observer, which lowered the event rate.
    #[non_exhaustive]
    SlowObserver {
        /// For about how long.
        waited: Duration,
    },
    /// A setting cannot cross ranks.
    #[non_exhaustive]
    NotAcrossRanks {
        /// The setting.
        setting: Setting,
        /// What the run does instead.
        instead: &'static str,
    },
    /// Another rank has had a warning that this one has not.
    #[non_exhaustive]
    OnRank {
        /// The first that had it.
        rank: usize,
        /// What it said.
        text: String,
    },
    /// A checkpoint was saved where another run's was, and that one has been given a new name.
    #[non_exhaustive]
    CheckpointKept {
        /// Where this run's checkpoint is.
        path: PathBuf,
        /// Where the other is now.
        kept: PathBuf,
    },
}

/// No time in a warning is NaN.
impl Eq for Warning {}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ignored { setting: Setting::EfficiencyThreshold, engine: Engine::Optimistic } => {
                write!(f, "efficiency-threshold has no effect unless gvt is controlled")
            }
            Self::Ignored { setting, engine } => {
                write!(f, "{setting} has no effect on the {engine} engine")
            }
            Self::NotEmulated { setting } => {
                write!(f, "{setting} has no effect on an emulated machine")
            }
            Self::Oversubscribed { threads, cpus } => {
                write!(f, "{threads} workers will take turns on {cpus} CPU(s)")
            }
            Self::NotPinned { workers } => {
                write!(
                    f,
                    "the operating system would not pin {workers} worker(s); they ran unpinned"
                )
            }
            Self::SharedCores { cpus } => write!(
                f,
                "another Warpline run shares cores with this one, on CPU {}; both will be slower",
                Pin::List(cpus.clone())
            ),
            Self::MemoryLimitLowered { to } => {
                write!(f, "memory-limit is more than this process can have, and counts as {to}")
            }
            Self::TimeStandsStill { time, lp } => write!(
                f,
                "time does not advance from {time}: LP {lp} is in a long chain of zero-delay events, \
                 which is an error at a depth of {MAX_DEPTH}"
            ),
            Self::StoppedWithinInstant { time } => write!(
                f,
                "stopped within the instant {time}, which took over a second to finish; no end time \
                 gives this result"
            ),
            Self::NotAcrossRanks { setting, instead } => {
                write!(f, "this {setting} cannot cross ranks, so {instead}")
            }
            Self::CheckpointKept { path, kept } => write!(
                f,
                "{} held a checkpoint that this run did not write or resume; it has been kept as {}",
                path.display(),
                kept.display()
            ),
            Self::OnRank { rank, text } => write!(f, "on rank {rank}: {text}"),
            Self::SlowObserver { waited } => write!(
                f,
                "the workers waited {:.1} s for their rounds or outputs to be taken, so the event \
                 rate is too low",
                waited.as_secs_f64()
            ),
        }
    }
}

/// Who hears of warnings as they arise.
#[derive(Default)]
pub(crate) struct Listener(AssertUnwindSafe<Option<Hook>>);

type Hook = Arc<dyn Fn(&Warning) + Send + Sync>;

impl Clone for Listener {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.clone()))
    }
}

impl Listener {
    pub fn new(hook: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        Self(AssertUnwindSafe(Some(Arc::new(hook))))
    }

    pub fn tell(&self, warning: &Warning) {
        match (&*self.0, warning) {
            (Some(hook), _) => hook(warning),
            // The result that would carry the first may be hours away, and none carries the second. A failure
            // to print has nowhere to go.
            (None, Warning::TimeStandsStill { .. } | Warning::CheckpointKept { .. }) => {
                _ = writeln!(std::io::stderr(), "warning: {warning}");
            }
            (None, _) => {}
        }
    }
}
