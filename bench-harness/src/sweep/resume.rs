//! Matches the runs stored in a folder with the points of a sweep file that may have changed.
//!
//! The user may have added values, keys or repeats since the runs were made, which renumbers the
//! points. So stored runs are matched by their flags. A run that has no place any more, or that is
//! to be made again, is *superseded*: it is set aside in another file.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use super::child::INTERRUPTED;
use crate::results::grid::{Grid, Task, word};
use crate::results::record::JournalLine;
use crate::table::key_values;
use crate::{console, files, typed};

/// A point's flags and their values. A flag whose value is `false` is left out, since it is not
/// passed to the run.
type Settings = BTreeMap<String, String>;

/// What to do with the stored runs that have failed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FailedRuns {
    Kept,
    Retried,
}

/// Where a point of the old grid belongs in the new grid.
enum Place {
    /// It is the new grid's point with this index.
    At(usize),
    /// The file said `false` for this flag, and the first release ran the point with the flag's
    /// default instead of turning it off. The runs must be made again.
    Misread(String),
    /// The new grid has no such point.
    Nowhere,
}

/// Splits the stored `lines` into the runs that belong to the `new` grid, renumbered for it, and
/// the superseded runs.
///
/// A successful run of what the old file asked for is never superseded, unless it is a baseline. If
/// the new grid has no place for such a run, the folder holds a different sweep, and the error says
/// how it differs.
pub(super) fn partition_runs(
    old: &Grid,
    new: &Grid,
    lines: Vec<JournalLine>,
    failed: FailedRuns,
) -> Result<(Vec<JournalLine>, Vec<JournalLine>), String> {
    if old.model != new.model {
        return Err(format!("of {}", old.model));
    }
    // A baseline's `config` says less about its point than the point's own runs do. So baselines
    // are visited first, and the other runs overwrite them.
    let mut configs = vec![&Value::Null; old.points.len()];
    for is_baseline in [true, false] {
        let have_config = lines
            .iter()
            .filter(|line| line.task.baseline == is_baseline && line.summary["config"].is_object());
        have_config.for_each(|line| configs[line.task.point] = &line.summary["config"]);
    }
    let index: HashMap<Settings, usize> =
        (0..new.points.len()).map(|point| (settings(new, point), point)).collect();
    let places: Vec<Place> = (configs.iter().enumerate())
        .map(|(point, config)| place(old, point, config, new, &index))
        .collect();

    let (mut kept, mut superseded, mut misread) = (Vec::new(), Vec::new(), BTreeSet::new());
    for line in lines {
        let Task { baseline, point, repeat } = line.task;
        let is_result = !baseline && line.summary["error"].is_null();
        let new_point = match &places[point] {
            Place::At(_) if is_result && repeat > new.repeats => {
                return Err(format!("with {} repeats", old.repeats));
            }
            Place::Nowhere if is_result => {
                return Err(format!(
                    "the file no longer has its runs with {}",
                    key_values(settings(old, point))
                ));
            }
            Place::At(point) if baseline => new.points[*point].workload,
            Place::At(point) => Some(*point),
            Place::Misread(key) => {
                misread.insert(key);
                None
            }
            Place::Nowhere => None,
        };
        let error = &line.summary["error"];
        let is_run_again =
            error == INTERRUPTED || (failed == FailedRuns::Retried && !error.is_null());
        match new_point.filter(|_| repeat <= new.repeats && !is_run_again) {
            Some(point) => kept.push(JournalLine { task: Task { point, ..line.task }, ..line }),
            None => superseded.push(line),
        }
    }
    for key in misread {
        console::warn(format_args!(
            "the stored runs with `{key} = false` were made with its default, so they are run again; {} keeps them",
            files::SUPERSEDED
        ));
    }
    Ok((kept, superseded))
}

fn settings(grid: &Grid, point: usize) -> Settings {
    let given = grid.settings(point).filter(|(_, value)| **value != false);
    given.map(|(key, value)| (key.clone(), word(value))).collect()
}

/// Finds the place in the `new` grid of a `point` of the `old` grid. `index` maps the new grid's
/// settings to its points.
///
/// The new grid may set a flag that the old one left unset. The old point then counts as having had
/// the value that its runs recorded in their `config`.
fn place(
    old: &Grid,
    point: usize,
    config: &Value,
    new: &Grid,
    index: &HashMap<Settings, usize>,
) -> Place {
    let mut settings = settings(old, point);
    if let Some(&point) = index.get(&settings) {
        return Place::At(point);
    }
    let unset: Vec<&String> =
        new.settings(0).map(|(key, _)| key).filter(|key| !settings.contains_key(*key)).collect();
    for key in unset {
        let had = &config[key.replace('-', "_")];
        let is_had = |value: &Value| {
            word(value) == word(had) || (value.is_number() && value.as_f64() == had.as_f64())
        };
        let is_off = |value: &Value| *value != false && typed::switch(&word(value)) == Some(false);
        let value = if old.settings(point).any(|setting| setting == (key, &Value::Bool(false))) {
            match new.values(key).find(|value| is_off(value)) {
                Some(off) if !is_had(off) => return Place::Misread(key.clone()),
                off => off,
            }
        } else {
            new.values(key).find(|value| **value != false && is_had(value))
        };
        settings.extend(value.map(|value| (key.clone(), word(value))));
    }
    index.get(&settings).map_or(Place::Nowhere, |&point| Place::At(point))
}
