//! The files of a result, each either whole or absent.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde_json::Value;

use crate::SCHEMA_VERSION;
use crate::failure::{Failure, Fallible};

pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const ROUNDS: &str = "rounds.csv";
pub(crate) const SWEEP: &str = "sweep.json";
pub(crate) const JOURNAL: &str = "runs.jsonl";
pub(crate) const SUPERSEDED: &str = "superseded.jsonl";
pub(crate) const NEXT_SWEEP: &str = "sweep.json.next";
pub(crate) const NEXT_JOURNAL: &str = "runs.jsonl.next";
pub(crate) const RUNS: &str = "runs.csv";
pub(crate) const BASELINES: &str = "baselines.csv";
pub(crate) const MEDIANS: &str = "medians.csv";
pub(crate) const HORIZON: &str = "horizon.json";
pub(crate) const CURVES: &str = "curves.csv";
pub(crate) const VERDICTS: &str = "verdicts.csv";
pub(crate) const COMPARISON: &str = "comparison.json";
pub(crate) const RATIOS: &str = "comparisons.csv";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const PLOTS: &str = "plots";

/// Waits until the file's data is stored. A pipe cannot do that, nor can some file systems.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    file.sync_all().or_else(|error| {
        if matches!(error.kind(), InvalidInput | Unsupported) { Ok(()) } else { Err(error) }
    })
}

/// Network file systems may report a full disk only now, and dropping a file would lose that.
pub(crate) fn close(file: File) -> io::Result<()> {
    sync(&file)?;
    #[cfg(unix)]
    nix::unistd::close(file)?;
    Ok(())
}

/// The new name outlasts a crash of the machine, where a folder can be synchronised.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    to.parent().and_then(|folder| File::open(folder).ok()).map_or(Ok(()), |folder| sync(&folder))
}

/// Whether `path` leads to a pipe or a device, through which a user streams elsewhere.
pub(crate) fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !(metadata.is_file() || metadata.is_dir()))
}

/// Writes beside `path` and then renames, so that a reader or a kill never meets half a file.
pub(crate) fn write_atomically(path: &Path, contents: impl AsRef<[u8]>) -> Fallible {
    let mut partial = path.as_os_str().to_owned();
    partial.push(".partial");
    let write = || -> io::Result<()> {
        let mut file = File::create(&partial)?;
        file.write_all(contents.as_ref())?;
        close(file)?;
        rename(partial.as_ref(), path)
    };
    write().map_err(|error| {
        // The write's own error is the one worth reporting.
        let _ = fs::remove_file(&partial);
        Failure::cannot_write(path, error)
    })
}

/// The same, to the file that a link leads to.
pub(crate) fn write_through(path: &Path, contents: impl AsRef<[u8]>) -> Fallible {
    write_atomically(&path.canonicalize().unwrap_or_else(|_| path.to_owned()), contents)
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
