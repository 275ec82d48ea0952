//! The runs of a reproduction that has not ended, from which the same command goes on.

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

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct SavedRuns {
    pub journal: Journal,
    /// What the user has been told, if some runs are another build's.
    pub warning: Option<String>,
    path: PathBuf,
    unsaved_warning: Once,
}

impl SavedRuns {
    /// Takes up the runs at `path`, if there are any.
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

    /// Does `work`, and warns as soon as its runs cannot be saved, which may be hours before it ends.
    /// The work goes on, since it still has the runs in memory.
    pub fn watch<T>(&self, spinner: &ProgressBar, work: impl FnOnce() -> T) -> T {
        let result = thread::scope(|scope| {
            let (_working, ended) = mpsc::channel::<()>();
            // If no thread can be had, the warning only comes later.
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

    pub fn remove(self) -> Fallible {
        drop(self.journal);
        std::fs::remove_file(&self.path).map_err(|error| Failure::cannot_write(&self.path, error))
    }
}

/// Notes this `build`, and names one other that has worked on the journal, if any has.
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
