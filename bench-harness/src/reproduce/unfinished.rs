//! Keeps the finished runs of a reproduction in a journal file, so that the same command can resume
//! after an interruption. The file is removed once the report has been written.

use std::path::PathBuf;
use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::ProgressBar;
use serde_json::Value;
use warpline_models::horizon::Journal;

use crate::failure::{Failure, Fallible};
use crate::table::{cell, key_values};
use crate::{console, host};

/// How often to check whether a write to the journal has failed.
const WATCH_INTERVAL: Duration = Duration::from_secs(1);

/// The journal of a reproduction that is in progress.
pub(super) struct SavedRuns {
    pub journal: Journal,
    /// The warning that was printed, if another build of the program made some of the runs.
    pub warning: Option<String>,
    path: PathBuf,
    /// Ensures that the warning about a failed write is printed only once.
    unsaved_warning: Once,
}

impl SavedRuns {
    /// Opens the journal at `path`, or creates it.
    pub fn open(path: PathBuf, host: &Value) -> Fallible<Self> {
        if path.exists() {
            console::note(format!("going on from the runs in {}", path.display()));
        }
        let journal = Journal::open(&path).map_err(|error| Failure::bad_path(&path, error))?;
        let build = key_values(host::BUILD_KEYS.map(|key| (key, cell(&host[key]))));
        let warning = other_build(&journal, build)
            .map(|other| format!("some runs are those of another build ({other})"));
        warning.iter().for_each(console::warn);
        Ok(Self { journal, warning, path, unsaved_warning: Once::new() })
    }

    /// Does `work`, and meanwhile warns as soon as runs cannot be saved, which may be hours before
    /// the work ends. The work goes on regardless, since it still has the runs in memory.
    pub fn watch<T>(&self, spinner: &ProgressBar, work: impl FnOnce() -> T) -> T {
        let result = thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            // If the thread cannot be started, the warning comes when the work ends instead.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                while ended.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    self.warn_if_unsaved(spinner);
                }
            });
            work()
        });
        self.warn_if_unsaved(spinner);
        result
    }

    fn warn_if_unsaved(&self, spinner: &ProgressBar) {
        let Some(why) = self.journal.write_error() else { return };
        let path = self.path.display();
        let warning = format!("cannot write {path}: {why}; an interruption would lose runs");
        self.unsaved_warning.call_once(|| spinner.suspend(|| console::warn(warning)));
    }

    /// Deletes the journal file.
    pub fn remove(self) -> Fallible {
        drop(self.journal);
        std::fs::remove_file(&self.path).map_err(|error| Failure::cannot_write(&self.path, error))
    }
}

/// Returns another build that has used the journal, if there is one. The journal records the first
/// two distinct builds that open it, which is enough to always name one other than this `build`.
fn other_build(journal: &Journal, build: String) -> Option<String> {
    let recall_or =
        |key, new: Option<&String>| journal.recall_or_run(key, || new.cloned().ok_or(())).ok();
    let first = recall_or("build", Some(&build)).filter(|first| *first != build);
    let second = recall_or("second build", first.as_ref().and(Some(&build)));
    first.or(second)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn going_back_to_the_first_build_does_not_hide_the_second() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let other = |build: &str| other_build(&Journal::open(&file).unwrap(), build.to_owned());
        let others = ["a", "a", "b", "c", "a"].map(|build| other(build).unwrap_or_default());
        assert_eq!(others, ["", "", "a", "a", "b"]);
    }
}
