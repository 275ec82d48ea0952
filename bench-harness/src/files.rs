//! Output folders, and files that are either whole or absent.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::SCHEMA_VERSION;
use crate::failure::{Failure, Fallible};

pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const ROUNDS: &str = "rounds.csv";
pub(crate) const SWEEP: &str = "sweep.json";
pub(crate) const JOURNAL: &str = "runs.jsonl";
pub(crate) const RUNS: &str = "runs.csv";
pub(crate) const BASELINES: &str = "baselines.csv";
pub(crate) const MEDIANS: &str = "medians.csv";
pub(crate) const HORIZON: &str = "horizon.json";
pub(crate) const CURVES: &str = "curves.csv";
pub(crate) const VERDICTS: &str = "verdicts.csv";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const PLOTS: &str = "plots";

/// Every file by which a folder holds a result, of whatever kind.
const RESULTS: [&str; 10] =
    [SUMMARY, ROUNDS, SWEEP, JOURNAL, RUNS, BASELINES, MEDIANS, HORIZON, CURVES, VERDICTS];

/// Where a command saves its result.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Output")]
pub(crate) struct FolderFlags {
    /// Save the result in this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace a result that the folder already holds
    #[arg(long)]
    pub force: bool,
}

impl FolderFlags {
    /// Checks that the result can be saved, and removes nothing yet.
    pub fn reserve(&self) -> Fallible<Option<Claim>> {
        self.out.as_deref().map(|path| Claim::lock(path)?.vacant(self.force)).transpose()
    }
}

/// A writable folder that no other command is using.
pub(crate) struct Claim {
    pub path: PathBuf,
    _lock: File,
}

impl Claim {
    pub fn lock(path: &Path) -> Fallible<Self> {
        let unusable = |error: &dyn std::fmt::Display| {
            Failure::flag("out", format!("{}: {error}", path.display()))
        };
        let probe = path.join(format!(".probe-{}", std::process::id()));
        let folder = fs::create_dir_all(path)
            .and_then(|()| {
                let written = fs::write(&probe, "?");
                written.and(fs::remove_file(&probe))
            })
            .and_then(|()| File::open(path))
            .map_err(|error| unusable(&error))?;
        match folder.try_lock() {
            Err(fs::TryLockError::WouldBlock) => Err(unusable(&"another command is writing there")),
            // Some network file systems cannot lock; that is no reason to refuse them.
            _ => Ok(Self { path: path.to_owned(), _lock: folder }),
        }
    }

    fn present(&self, names: &[&str]) -> Vec<PathBuf> {
        names
            .iter()
            .map(|name| self.path.join(name))
            .filter(|path| path.symlink_metadata().is_ok())
            .collect()
    }

    /// Refuses a folder that holds a result, unless `force` allows it to be replaced.
    pub fn vacant(self, force: bool) -> Fallible<Self> {
        match self.present(&RESULTS).first().filter(|_| !force) {
            Some(path) => Err(Failure::flag(
                "out",
                format!(
                    "{} exists; choose another folder, or add --force to replace it",
                    path.display()
                ),
            )),
            None => Ok(self),
        }
    }

    /// Removes the result that `force` allows to be replaced, and the report made from it.
    pub fn emptied(self, force: bool) -> Fallible<Self> {
        let claim = self.vacant(force)?;
        let mut stale = claim.present(&RESULTS);
        if !stale.is_empty() {
            stale.extend(claim.present(&[REPORT]));
        }
        // A link is the user's way of streaming the rounds elsewhere, so it stays.
        for path in stale.iter().filter(|path| !(path.is_symlink() && path.ends_with(ROUNDS))) {
            fs::remove_file(path).map_err(|error| Failure::bad_path(path, error))?;
        }
        Ok(claim)
    }
}

/// Writes beside `path` and then renames, so that a reader or a kill never meets half a file.
pub(crate) fn write_atomically(path: &Path, contents: impl AsRef<[u8]>) -> Fallible {
    let mut partial = path.as_os_str().to_owned();
    partial.push(".partial");
    let write = || -> io::Result<()> {
        let mut file = File::create(&partial)?;
        file.write_all(contents.as_ref())?;
        file.sync_all()?;
        fs::rename(&partial, path)
    };
    write().map_err(|error| {
        // The write's own error is the one worth reporting.
        let _ = fs::remove_file(&partial);
        Failure::cannot_write(path, error)
    })
}

pub(crate) fn write_json(path: &Path, value: &Value) -> Fallible {
    write_atomically(path, format!("{value:#}\n"))
}

/// Reads a JSON file that this or an earlier release wrote.
pub(crate) fn read_json(path: &Path) -> Fallible<Value> {
    let bytes = fs::read(path).map_err(|error| Failure::bad_path(path, error))?;
    let value: Value =
        serde_json::from_slice(&bytes).map_err(|error| Failure::bad_path(path, error))?;
    match value["schema_version"].as_u64() {
        Some(1..=SCHEMA_VERSION) => Ok(value),
        Some(other) => Err(Failure::bad_path(
            path,
            format!("has schema_version {other}, and this release reads up to {SCHEMA_VERSION}"),
        )),
        None => Err(Failure::bad_path(path, "has no schema_version, so warpline did not write it")),
    }
}

/// Writes rows of JSON scalars. Null is an empty cell, and text can never be taken for a formula.
pub(crate) fn write_csv(
    path: &Path,
    header: impl IntoIterator<Item = impl AsRef<[u8]>>,
    rows: impl IntoIterator<Item = Vec<Value>>,
) -> Fallible {
    let cell = |value: Value| match value {
        Value::Null => String::new(),
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{text}")
        }
        Value::String(text) => text,
        other => other.to_string(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    let written = writer.write_record(header).and_then(|()| {
        rows.into_iter().try_for_each(|row| writer.write_record(row.into_iter().map(cell)))
    });
    written.map_err(|error| Failure::cannot_write(path, error))?;
    write_atomically(path, writer.into_inner().map_err(|error| Failure::cannot_write(path, error))?)
}
