//! Keeps the processes of an MPI run in step.
//!
//! A *launcher*, such as `mpirun`, starts several copies of the program, and each copy is a *rank*.
//! If one rank gave up alone, the others would wait for it. So the ranks [agree](Ranks::agree) on
//! the outcome of each step that can fail. Without `--mpi` there is one rank, and the same code
//! runs with no communication.

use std::ffi::OsString;
use std::process::Command;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::Cluster;

use crate::failure::{Failure, Fallible};
use crate::{console, signals};

/// How long the other ranks wait for rank 0 to print the error, when joining has failed.
const ERROR_REPORT_DELAY: Duration = Duration::from_secs(2);

pub(crate) const DEFAULT_LAUNCHER: &str = "mpirun -np {ranks} --bind-to none";
/// In a launcher's command, this text stands for the number of ranks.
pub(crate) const RANKS_PLACEHOLDER: &str = "{ranks}";

/// Builds the command that starts `program` on the given number of `ranks`. The `launcher` is split
/// at white space, with no quoting.
pub(crate) fn launch(launcher: &str, ranks: &str, program: impl Into<OsString>) -> Command {
    let mut words = launcher.split_whitespace().map(|word| word.replace(RANKS_PLACEHOLDER, ranks));
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).arg(program.into());
    command
}

/// The ranks of a run. Every rank must make the same calls that communicate, in the same order.
#[derive(Default)]
pub(crate) struct Ranks {
    /// This is `None` without `--mpi`.
    pub cluster: Option<Cluster>,
}

impl Ranks {
    /// Starts MPI and joins the other ranks. From then on, only rank 0 prints.
    pub fn join() -> Fallible<Self> {
        signals::note_own_handlers();
        let cluster = Cluster::mpi();
        let rank = match &cluster {
            Ok(cluster) => cluster.rank(),
            // The processes have not found each other, so each must print its own error.
            Err(warpline::Error::RanksNotJoined { .. }) => 0,
            Err(_) => Cluster::launched().unwrap_or_default().0,
        };
        if rank > 0 {
            console::mute();
            if cluster.is_err() {
                // MPI has ended, so the ranks cannot wait for each other. If this rank exited at
                // once, the launcher could kill rank 0 before it had printed the error.
                std::thread::sleep(ERROR_REPORT_DELAY);
            }
        }
        Ok(Self { cluster: Some(cluster?) })
    }

    /// Whether this is rank 0, which is the rank that prints and writes the result files.
    pub fn is_first(&self) -> bool {
        self.cluster.as_ref().is_none_or(|cluster| cluster.rank() == 0)
    }

    /// Returns every rank's `value`, in the order of the ranks.
    pub fn gather<T: Serialize + DeserializeOwned>(
        &self,
        value: T,
    ) -> Result<Vec<T>, warpline::Error> {
        match &self.cluster {
            Some(cluster) => cluster.all_gather(&value),
            None => Ok(vec![value]),
        }
    }

    /// Returns `result` if every rank has succeeded. Otherwise every rank returns the failure of
    /// the lowest rank that failed, and the message names that rank unless it is rank 0.
    pub fn agree<T>(&self, result: Fallible<T>) -> Fallible<T> {
        let failures = self.gather(result.as_ref().err().cloned())?;
        match failures.into_iter().enumerate().find_map(|(rank, it)| Some((rank, it?))) {
            None => result,
            Some((0, failure)) => Err(failure),
            Some((rank, failure)) => Err(failure.on_rank(rank)),
        }
    }

    /// Fails if any rank has another value than rank 0 for one of these flags.
    pub fn require_same_flags(
        &self,
        flags: serde_json::Map<String, serde_json::Value>,
    ) -> Fallible {
        let all = self.gather(flags)?;
        for (rank, own) in all.iter().enumerate() {
            if let Some((key, first)) =
                all[0].iter().find(|&(key, first)| own.get(key) != Some(first))
            {
                let (flag, own) = (key.replace('_', "-"), own.get(key).unwrap_or_default());
                let reason = format!(
                    "the ranks differ in their {flag}: rank 0 has {first}, and rank {rank} has {own}"
                );
                return Err(Failure::flag("mpi", reason));
            }
        }
        Ok(())
    }
}
