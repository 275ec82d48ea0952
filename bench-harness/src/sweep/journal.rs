//! A sweep folder's record: `sweep.json` says what is to run, and `runs.jsonl` what has.
//! Every other file in the folder is made from those two.

use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::grid::{Grid, Task};
use super::results::Results;
use crate::failure::{Failure, Fallible};
use crate::{SCHEMA_VERSION, files, host};

pub(super) struct Journal {
    path: PathBuf,
    file: File,
}

#[derive(Deserialize)]
struct Line {
    task: Task,
    summary: Value,
}

impl Journal {
    /// Starts the sweep in `folder`, or takes up the same sweep where it stopped.
    pub fn open(folder: &Path, grid: Grid) -> Fallible<(Self, Results)> {
        let manifest = folder.join(files::SWEEP);
        if !manifest.exists() {
            files::write_json(
                &manifest,
                &json!({ "schema_version": SCHEMA_VERSION, "host": host::describe(), "sweep": grid }),
            )?;
        }
        let (results, whole_bytes) = load(folder)?;
        let (here, there) = (host::describe(), &results.host);
        let change = if results.grid != grid {
            Some("a different sweep")
        } else {
            (here["cpu"] != there["cpu"] || here["topology"]["cpus"] != there["topology"]["cpus"])
                .then_some("this sweep from other CPUs")
        };
        if let Some(change) = change {
            let reason = format!(
                "{} holds {change}; choose another folder, or add --force to discard it",
                folder.display()
            );
            return Err(Failure::flag("out", reason));
        }
        let path = folder.join(files::JOURNAL);
        let opened = OpenOptions::new().create(true).append(true).open(&path);
        let file = opened.and_then(|file| file.set_len(whole_bytes).map(|()| file));
        let file = file.map_err(|error| Failure::cannot_write(&path, error))?;
        Ok((Self { path, file }, results))
    }

    pub fn append(&mut self, task: &Task, summary: &Value) -> Fallible {
        let line = format!("{}\n", json!({ "task": task, "summary": summary }));
        let written = self.file.write_all(line.as_bytes()).and_then(|()| self.file.sync_data());
        written.map_err(|error| Failure::cannot_write(&self.path, error))
    }
}

/// The folder's results, and the length of the journal without a last line that a kill cut short.
pub(super) fn load(folder: &Path) -> Fallible<(Results, u64)> {
    let (manifest_path, path) = (folder.join(files::SWEEP), folder.join(files::JOURNAL));
    let manifest = files::read_json(&manifest_path)?;
    let grid = Grid::deserialize(&manifest["sweep"])
        .map_err(|error| Failure::bad_path(&manifest_path, error))?;
    let fits = |point: &super::grid::Point| {
        point.values.len() == grid.keys.len() && point.workload.unwrap_or(0) < grid.points.len()
    };
    if grid.points.is_empty() || !grid.points.iter().all(fits) {
        return Err(Failure::bad_path(&manifest_path, "its points do not match its keys"));
    }
    let mut results = Results::new(grid, manifest["host"].clone());
    let mut reader = match File::open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok((results, 0)),
        other => BufReader::new(other.map_err(|error| Failure::bad_path(&path, error))?),
    };
    let (mut whole_bytes, mut bytes) = (0, Vec::new());
    for number in 1.. {
        bytes.clear();
        reader.read_until(b'\n', &mut bytes).map_err(|error| Failure::bad_path(&path, error))?;
        if !bytes.ends_with(b"\n") {
            break;
        }
        let line = serde_json::from_slice::<Line>(&bytes)
            .ok()
            .filter(|line| line.task.point < results.grid.points.len());
        let line = line.ok_or_else(|| {
            Failure::bad_path(
                &path,
                format!("line {number} is damaged; delete it, and its run will be repeated"),
            )
        })?;
        results.insert(line.task, &line.summary);
        whole_bytes += bytes.len() as u64;
    }
    Ok((results, whole_bytes))
}
