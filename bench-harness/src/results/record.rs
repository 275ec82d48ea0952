//! A sweep folder's record: `sweep.json` says what is to run, and `runs.jsonl` what has.
//! Every other file in the folder is made from those two.
//!
//! When a sweep grows its points are numbered afresh, so both files must change as one. Each is first
//! written under its name with `.next` added, the manifest last. Once that exists, those are the record.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::grid::{Grid, Point, Task};
use crate::failure::{Failure, Fallible};
use crate::files;
use crate::ignored::NO_EFFECT;

/// One finished run.
#[derive(Serialize, Deserialize)]
pub(crate) struct JournalLine {
    pub task: Task,
    pub summary: Value,
    #[serde(flatten)]
    pub origin: Origin,
}

impl JournalLine {
    /// A baseline is given flags that it has no use for, which is not the user's doing.
    pub fn warnings(&self) -> Vec<String> {
        let all =
            self.summary["warnings"].as_array().into_iter().flatten().filter_map(|it| it.as_str());
        all.filter(|warning| !(self.task.baseline && warning.contains(NO_EFFECT)))
            .map(str::to_owned)
            .collect()
    }
}

/// What a run was made with, beyond its flags. Rows of the first release have neither.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Origin {
    /// A hash of the program.
    pub build: Option<String>,
    pub cpu_mask: Option<String>,
}

pub(crate) struct Record {
    pub grid: Grid,
    pub host: Value,
    journal: PathBuf,
}

impl Record {
    pub fn read(folder: &Path) -> Fallible<Self> {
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
    pub fn visit(&self, mut take: impl FnMut(JournalLine)) -> Fallible<u64> {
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
            let line = serde_json::from_slice::<JournalLine>(&bytes)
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
