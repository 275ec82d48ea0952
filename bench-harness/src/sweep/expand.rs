//! Expands a sweep file into its grid, and checks every point before anything runs.
//!
//! `run` may refuse a combination of values that are each fine, such as the conservative engine
//! with no lookahead. Such a point stays in the grid, and only its own runs fail. But a value that
//! works in no combination is a mistake in the file, and the sweep is refused.

use std::collections::{HashMap, HashSet};

use clap::Command;
use clap::error::{ContextKind, ContextValue};
use serde_json::{Value, json};

use super::file::{FlagValues, SweepFile};
use super::items::mistake;
use crate::args::lenient;
use crate::failure::{Failure, Fallible};
use crate::results::grid::{Grid, Point, word};
use crate::run::Identity;
use crate::table::count;
use crate::typed::decimal_comma;

/// The limit on the number of points times the number of repeats.
const MOST_RUNS: u64 = 100_000;

impl Grid {
    /// Makes the grid of all combinations of the file's varied values.
    pub(super) fn new(file: &SweepFile) -> Fallible<Self> {
        let (varied, fixed): (Vec<&FlagValues>, Vec<&FlagValues>) =
            file.settings.iter().partition(|setting| setting.varied);
        let mut combinations = vec![Vec::new()];
        for setting in &varied {
            let runs = (combinations.len() * setting.values.len()) as u64 * file.repeats;
            if runs > MOST_RUNS {
                let reason = format!(
                    "this makes {} runs, and the limit is {}",
                    count(runs),
                    count(MOST_RUNS)
                );
                return Err(mistake(file.path, setting.line, &setting.key, reason));
            }
            let extend = |start: Vec<Value>| {
                setting
                    .values
                    .iter()
                    .map(move |value| [&start[..], std::slice::from_ref(value)].concat())
            };
            combinations = combinations.into_iter().flat_map(extend).collect();
        }
        let mut grid = Self {
            name: file.name.clone(),
            model: file.model.name.to_owned(),
            repeats: file.repeats,
            warmup: file.warmup,
            timeout_seconds: file.timeout_seconds,
            baseline: file.baseline,
            launcher: file.launcher.clone(),
            report: file.report.clone(),
            thread_names: varied.iter().flat_map(|setting| setting.thread_names.clone()).collect(),
            fixed: fixed
                .iter()
                .map(|setting| (setting.key.clone(), setting.values[0].clone()))
                .collect(),
            keys: varied.iter().map(|setting| setting.key.clone()).collect(),
            points: combinations
                .into_iter()
                .map(|values| Point { values, ..Point::default() })
                .collect(),
        };
        grid.fixed.sort_by(|a, b| a.0.cmp(&b.0));
        grid.find_workloads(file).map(|()| grid)
    }

    /// Checks each point's flags, and fills in its `workload`, `result` and `emulated` fields.
    /// Fails if some value works at no point.
    fn find_workloads(&mut self, file: &SweepFile) -> Fallible {
        let mut command = lenient(file.model.settings()).no_binary_name(true);
        let (mut workloads, mut working, mut refusals) =
            (HashMap::new(), HashSet::new(), Vec::new());
        let mut results = HashMap::new();
        let spellings =
            |point: &Point| point.values.iter().map(word).enumerate().collect::<Vec<_>>();
        for point in 0..self.points.len() {
            match identify(file, &mut command, self.flags(point, false)) {
                Ok(Identity { result, emulation }) => {
                    let workload =
                        *workloads.entry(json!([result, emulation]).to_string()).or_insert(point);
                    let first = *results.entry(result.to_string()).or_insert(point);
                    let own = &mut self.points[point];
                    (own.workload, own.result) =
                        (Some(workload), Some(first).filter(|&first| first != workload));
                    own.emulated = emulation.is_some();
                    working.extend(spellings(&self.points[point]));
                }
                Err(refusal) => refusals.push((point, refusal)),
            }
        }
        let has_unusable_value = |point: usize| {
            working.is_empty()
                || spellings(&self.points[point]).iter().any(|value| !working.contains(value))
        };
        let Some((_, refusal)) = refusals.into_iter().find(|(point, _)| has_unusable_value(*point))
        else {
            return Ok(());
        };
        Err(match refusal {
            Failure::Flag { flag, reason } => {
                match file.settings.iter().find(|setting| setting.key == flag) {
                    Some(setting) => mistake(file.path, setting.line, &flag, reason),
                    None if command.get_arguments().all(|arg| arg.get_long() != Some(&flag)) => {
                        Failure::bad_path(file.path, Failure::without_flag(&flag, &reason))
                    }
                    None => Failure::bad_path(
                        file.path,
                        format!("`{flag}`, which is left at its default: {reason}"),
                    ),
                }
            }
            other => Failure::bad_path(file.path, other),
        })
    }
}

/// Checks one point's `flags` as `run` would, and returns what decides the point's result.
fn identify(file: &SweepFile, command: &mut Command, flags: Vec<String>) -> Fallible<Identity> {
    let matches = command.try_get_matches_from_mut(flags).map_err(|error| {
        if let Some(failure) = decimal_comma(command, &error) {
            return failure;
        }
        let text = error.render().to_string();
        let reason = text
            .trim_start_matches("error: ")
            .lines()
            .take_while(|line| !line.is_empty())
            .map(str::trim);
        let reason = reason.collect::<Vec<_>>().join(" ");
        match error.get(ContextKind::InvalidArg) {
            Some(ContextValue::String(arg)) => Failure::flag(
                arg.trim_start_matches('-').split(' ').next().unwrap_or_default(),
                reason,
            ),
            _ => Failure::Usage(reason),
        }
    })?;
    (file.model.identify)(file.model.name, &matches)
}
