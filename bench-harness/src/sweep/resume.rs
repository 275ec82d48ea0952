//! Finds the places of a folder's runs in a sweep that may have grown.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use super::child::INTERRUPTED;
use crate::results::grid::{Grid, Task, word};
use crate::results::record::JournalLine;
use crate::table::key_values;
use crate::{console, files, typed};

/// A point's flags and their values. One that is `false` is not passed to the run.
type Settings = BTreeMap<String, String>;

/// What becomes of the runs that have failed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FailedRuns {
    Kept,
    Retried,
}

enum Place {
    At(usize),
    /// The first release ran it with this flag's default, where the file said `false`.
    Misread(String),
    Nowhere,
}

/// Returns the runs that belong to `new`, numbered as it numbers them, and those that are to be set
/// aside. Refuses, with the reason, to set aside a run that finished and was what its file asked for.
pub(super) fn partition_runs(
    old: &Grid,
    new: &Grid,
    lines: Vec<JournalLine>,
    failed: FailedRuns,
) -> Result<(Vec<JournalLine>, Vec<JournalLine>), String> {
    if old.model != new.model {
        return Err(format!("of {}", old.model));
    }
    // A baseline's configuration says less about its point than a run's own does.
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

/// A flag that the point left unset had the value that its runs' `config` records.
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
