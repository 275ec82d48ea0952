//! This process among those of a launcher.

use std::ffi::OsString;
use std::process::Command;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::Cluster;

use crate::failure::{Failure, Fallible};
use crate::{console, signals};

const ERROR_REPORT_DELAY: Duration = Duration::from_secs(2);

pub(crate) const DEFAULT_LAUNCHER: &str = "mpirun -np {ranks} --bind-to none";
pub(crate) const RANKS_PLACEHOLDER: &str = "{ranks}";

/// The command that starts `program` on so many `ranks`. The launcher's words are split at spaces.
pub(crate) fn launch(launcher: &str, ranks: &str, program: impl Into<OsString>) -> Command {
    let mut words = launcher.split_whitespace().map(|word| word.replace(RANKS_PLACEHOLDER, ranks));
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).arg(program.into());
    command
}

/// The ranks of a run, or without `--mpi` this process alone.
#[derive(Default)]
pub(crate) struct Ranks {
    pub cluster: Option<Cluster>,
}

impl Ranks {
    /// From here on, only rank 0 prints.
    pub fn join() -> Fallible<Self> {
        signals::note_own_handlers();
        let cluster = Cluster::mpi();
        let rank = match &cluster {
            Ok(cluster) => cluster.rank(),
            // Each process is alone, and must speak for itself.
            Err(warpline::Error::RanksNotJoined { .. }) => 0,
            Err(_) => Cluster::launched().unwrap_or_default().0,
        };
        if rank > 0 {
            console::mute();
            if cluster.is_err() {
                // MPI has ended, so nothing else keeps the launcher from killing rank 0 before it has said why.
                std::thread::sleep(ERROR_REPORT_DELAY);
            }
        }
        Ok(Self { cluster: Some(cluster?) })
    }

    pub fn is_first(&self) -> bool {
        self.cluster.as_ref().is_none_or(|cluster| cluster.rank() == 0)
    }

    pub fn gather<T: Serialize + DeserializeOwned>(
        &self,
        value: T,
    ) -> Result<Vec<T>, warpline::Error> {
        match &self.cluster {
            Some(cluster) => cluster.all_gather(&value),
            None => Ok(vec![value]),
        }
    }

    /// Fails on every rank if it has on any. A failure that rank 0 has not had names its rank.
    pub fn agree<T>(&self, result: Fallible<T>) -> Fallible<T> {
        let failures = self.gather(result.as_ref().err().cloned())?;
        match failures.into_iter().enumerate().find_map(|(rank, it)| Some((rank, it?))) {
            None => result,
            Some((0, failure)) => Err(failure),
            Some((rank, failure)) => Err(failure.on_rank(rank)),
        }
    }

    /// Refuses ranks that differ in any of these flags.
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
