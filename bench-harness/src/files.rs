//! The files of a result, each either whole or absent.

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
pub(crate) const SUPERSEDED: &str = "superseded.jsonl";
pub(crate) const NEXT_SWEEP: &str = "sweep.json.next";
pub(crate) const NEXT_JOURNAL: &str = "runs.jsonl.next";
pub(crate) const RUNS: &str = "runs.csv";
pub(crate) const BASELINES: &str = "baselines.csv";
pub(crate) const MEDIANS: &str = "medians.csv";
pub(crate) const CHECKSUMS: &str = ".tables.json";
pub(crate) const HORIZON: &str = "horizon.json";
pub(crate) const CURVES: &str = "curves.csv";
pub(crate) const VERDICTS: &str = "verdicts.csv";
pub(crate) const COMPARISON: &str = "comparison.json";
pub(crate) const RATIOS: &str = "comparisons.csv";
pub(crate) const REPORT: &str = "report.html";
pub(crate) const PLOTS: &str = "plots";

const MOST_LINKS: usize = 40;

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
    File::open(folder_of(to)).map_or(Ok(()), |folder| sync(&folder))
}

/// The folder that holds `path`, which may be a name alone.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref())
}

/// The file that `path` leads to, which need not exist.
pub(crate) fn follow_links(path: &Path) -> PathBuf {
    let next = |path: &PathBuf| Some(folder_of(path).join(fs::read_link(path).ok()?));
    std::iter::successors(Some(path.to_owned()), next).take(MOST_LINKS).last().unwrap_or_default()
}

/// Whether two paths lead to one name in a folder that exists.
pub(crate) fn is_same_place(one: &Path, other: &Path) -> bool {
    let [one, other] = [one, other].map(|path| {
        let path = follow_links(path);
        Some(folder_of(&path).canonicalize().ok()?.join(path.file_name()?))
    });
    one.is_some() && one == other
}

/// Whether `path` leads to a pipe or a device, through which a user streams elsewhere.
pub(crate) fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !(metadata.is_file() || metadata.is_dir()))
}

/// Writes beside `path` and then renames, so that a reader or a kill never meets half a file.
pub(crate) fn write_atomically(path: &Path, contents: impl AsRef<[u8]>) -> Fallible {
    // What a killed command has left is replaced, but never written through, and a link or a folder stays.
    let mut partial = path.with_added_extension("partial");
    while partial.symlink_metadata().is_ok_and(|it| !it.is_file()) {
        partial.add_extension("partial");
    }
    let write = || -> io::Result<()> {
        let _ = fs::remove_file(&partial);
        let mut file = File::create_new(&partial)?;
        if let Some(earlier) = path.metadata().ok().filter(|it| cfg!(unix) && it.is_file()) {
            // Some file systems have no modes.
            let _ = file.set_permissions(earlier.permissions());
        }
        file.write_all(contents.as_ref())?;
        close(file)?;
        rename(&partial, path)
    };
    write().map_err(|error| {
        // The write's own error is the one worth reporting.
        let _ = fs::remove_file(&partial);
        Failure::cannot_write(path, error)
    })
}

/// The same, to the file that a link leads to.
pub(crate) fn write_through(path: &Path, contents: impl AsRef<[u8]>) -> Fallible {
    write_atomically(&follow_links(path), contents)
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

pub(crate) fn write_csv(
    path: &Path,
    header: impl IntoIterator<Item = impl AsRef<[u8]>>,
    rows: impl IntoIterator<Item = Vec<Value>>,
) -> Fallible {
    write_atomically(path, csv(header, rows).map_err(|error| Failure::cannot_write(path, error))?)
}

/// Rows of JSON scalars as CSV. Null is an empty cell, and text can never be taken for a formula.
pub(crate) fn csv(
    header: impl IntoIterator<Item = impl AsRef<[u8]>>,
    rows: impl IntoIterator<Item = Vec<Value>>,
) -> io::Result<Vec<u8>> {
    let cell = |value: Value| match value {
        Value::Null => String::new(),
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{text}")
        }
        Value::String(text) => text,
        other => other.to_string(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(header)?;
    rows.into_iter().try_for_each(|row| writer.write_record(row.into_iter().map(cell)))?;
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_write_keeps_links_and_modes_and_finds_its_folder() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        fs::write(at("notes"), "kept").unwrap();
        symlink("target", at("link")).and(symlink("notes", at("target.partial"))).unwrap();
        write_through(&at("link"), "one").unwrap();
        fs::set_permissions(at("target"), fs::Permissions::from_mode(0o600)).unwrap();
        write_through(&at("link"), "two").unwrap();
        assert_eq!(
            ["target", "notes"].map(|name| fs::read_to_string(at(name)).unwrap()),
            ["two", "kept"]
        );
        assert_eq!(at("target").metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert!(File::open(folder_of("trace.json".as_ref())).is_ok());
    }
}
