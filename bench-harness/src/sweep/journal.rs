//! A sweep folder's record: `sweep.json` says what is to run, and `runs.jsonl` what has.
//! Every other file in the folder is made from those two.
//!
//! When a sweep grows its points are numbered afresh, so both files must change as one. Each is first
//! written under its name with `.next` added, the manifest last. Once that exists, those are the record.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::grid::{Grid, Point, Task};
use super::program::Origin;
use super::results::Results;
use super::resume;
use crate::failure::{Failure, Fallible};
use crate::{SCHEMA_VERSION, files, host};

pub(super) struct Journal {
    path: PathBuf,
    file: File,
}

/// One finished run.
#[derive(Serialize, Deserialize)]
pub(super) struct Line {
    pub task: Task,
    pub summary: Value,
    #[serde(flatten)]
    pub origin: Origin,
}

fn text(lines: &[Line]) -> String {
    lines.iter().map(|line| format!("{}\n", json!(line))).collect()
}

fn manifest(host: &Value, grid: &Grid) -> Value {
    json!({ "schema_version": SCHEMA_VERSION, "host": host, "sweep": grid })
}

impl Journal {
    /// Starts the sweep in `folder`, or takes up the one there, which `grid` may extend.
    pub fn open(folder: &Path, grid: Grid) -> Fallible<(Self, Results)> {
        let here = host::describe();
        finish_growing(folder)?;
        if !folder.join(files::SWEEP).exists() {
            files::write_json(&folder.join(files::SWEEP), &manifest(&here, &grid))?;
        }
        let record = Record::read(folder)?;
        let refuse = |what: &str| {
            let advice = "choose another folder, or add --force to discard it";
            Failure::flag("out", format!("{} holds {what}; {advice}", folder.display()))
        };
        if here["cpu"] != record.host["cpu"]
            || here["topology"]["cpus"] != record.host["topology"]["cpus"]
        {
            return Err(refuse("a sweep from other CPUs"));
        }
        let mut lines = Vec::new();
        let whole_bytes = record.visit(|line| lines.push(line))?;
        let (kept, superseded) = resume::sort(&record.grid, &grid, lines)
            .map_err(|reason| refuse(&format!("a different sweep ({reason})")))?;

        let journal = if record.grid == grid && superseded.is_empty() {
            Self::at(folder.join(files::JOURNAL), Some(whole_bytes))?
        } else {
            if !superseded.is_empty() {
                let mut aside = Self::at(folder.join(files::SUPERSEDED), None)?;
                aside.append(&superseded).and_then(|()| aside.close())?;
            }
            files::write_atomically(&folder.join(files::NEXT_JOURNAL), text(&kept))?;
            files::write_json(&folder.join(files::NEXT_SWEEP), &manifest(&record.host, &grid))?;
            finish_growing(folder)?;
            Self::at(folder.join(files::JOURNAL), None)?
        };
        let mut results = Results::new(grid, record.host);
        kept.iter().for_each(|line| results.insert(line));
        Ok((journal, results))
    }

    /// Opens a file for appending, and cuts it to `length` if one is given.
    fn at(path: PathBuf, length: Option<u64>) -> Fallible<Self> {
        let open = || -> io::Result<File> {
            let file = OpenOptions::new().create(true).append(true).open(&path)?;
            length.map_or(Ok(()), |length| file.set_len(length)).map(|()| file)
        };
        Ok(Self { file: open().map_err(|error| Failure::cannot_write(&path, error))?, path })
    }

    pub fn append(&mut self, lines: &[Line]) -> Fallible {
        let written =
            self.file.write_all(text(lines).as_bytes()).and_then(|()| files::sync(&self.file));
        written.map_err(|error| Failure::cannot_write(&self.path, error))
    }

    pub fn close(self) -> Fallible {
        files::close(self.file).map_err(|error| Failure::cannot_write(&self.path, error))
    }
}

fn finish_growing(folder: &Path) -> Fallible {
    for (next, name) in [(files::NEXT_JOURNAL, files::JOURNAL), (files::NEXT_SWEEP, files::SWEEP)] {
        let (next, path) = (folder.join(next), folder.join(name));
        if folder.join(files::NEXT_SWEEP).exists() && next.exists() {
            files::rename(&next, &path).map_err(|error| Failure::cannot_write(&path, error))?;
        }
    }
    Ok(())
}

pub(super) fn load(folder: &Path) -> Fallible<Results> {
    let record = Record::read(folder)?;
    let mut results = Results::new(record.grid.clone(), record.host.clone());
    record.visit(|line| results.insert(&line)).map(|_| results)
}

struct Record {
    grid: Grid,
    host: Value,
    journal: PathBuf,
}

impl Record {
    fn read(folder: &Path) -> Fallible<Self> {
        let is_growing = folder.join(files::NEXT_SWEEP).exists();
        let newest = |next: &str, name: &str| {
            Some(folder.join(next))
                .filter(|next| is_growing && next.exists())
                .unwrap_or_else(|| folder.join(name))
        };
        let path = newest(files::NEXT_SWEEP, files::SWEEP);
        let manifest = files::read_json(&path)?;
        let grid = Grid::deserialize(&manifest["sweep"])
            .map_err(|error| Failure::bad_path(&path, error))?;
        let fits = |point: &Point| {
            point.values.len() == grid.keys.len() && point.workload.unwrap_or(0) < grid.points.len()
        };
        if grid.points.is_empty() || !grid.points.iter().all(fits) {
            return Err(Failure::bad_path(&path, "its points do not match its keys"));
        }
        Ok(Self {
            grid,
            host: manifest["host"].clone(),
            journal: newest(files::NEXT_JOURNAL, files::JOURNAL),
        })
    }

    /// Returns the length of the journal without a last line that a kill cut short.
    fn visit(&self, mut take: impl FnMut(Line)) -> Fallible<u64> {
        let path = &self.journal;
        let mut reader = match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
            other => BufReader::new(other.map_err(|error| Failure::bad_path(path, error))?),
        };
        let (mut whole_bytes, mut bytes) = (0, Vec::new());
        for number in 1.. {
            bytes.clear();
            reader.read_until(b'\n', &mut bytes).map_err(|error| Failure::bad_path(path, error))?;
            if !bytes.ends_with(b"\n") {
                break;
            }
            let line = serde_json::from_slice::<Line>(&bytes)
                .ok()
                .filter(|line| line.task.point < self.grid.points.len());
            take(line.ok_or_else(|| {
                let advice = "delete it, and its run will be repeated";
                Failure::bad_path(path, format!("line {number} is damaged; {advice}"))
            })?);
            whole_bytes += bytes.len() as u64;
        }
        Ok(whole_bytes)
    }
}
