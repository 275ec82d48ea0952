//! The runs that a sweep file stands for.

use std::collections::{HashMap, HashSet};

use clap::Command;
use clap::error::{ContextKind, ContextValue};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::file::{Setting, SweepFile, mistake};
use crate::failure::{Failure, Fallible};
use crate::harness::lenient;
use crate::ranks::PLACEHOLDER;
use crate::run::Identity;
use crate::table::{Table, count};

const MOST_RUNS: u64 = 100_000;
/// Left out of a baseline's command, where they are ignored or could only get in the way.
const NOT_FOR_BASELINES: [&str; 9] = [
    "engine",
    "gvt",
    "gvt-interval",
    "efficiency-threshold",
    "throttle",
    "mapping",
    "balance",
    "memory-limit",
    "lvt-profile",
];

/// A checked and expanded sweep.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub name: String,
    pub model: String,
    pub repeats: u64,
    pub warmup: u64,
    pub timeout_seconds: u64,
    pub baseline: bool,
    /// What starts the runs, if they are across ranks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub launcher: Option<String>,
    pub fixed: Vec<(String, Value)>,
    /// The varied keys.
    pub keys: Vec<String>,
    pub points: Vec<Point>,
}

/// One combination of the varied keys' values.
#[derive(Clone, PartialEq, Serialize, Deserialize, Default)]
pub(crate) struct Point {
    pub values: Vec<Value>,
    /// The first point with the same model flags, end and seed, and on the same machine, real or
    /// emulated. Their rates can be compared. `None` if the combination is refused.
    pub workload: Option<usize>,
    /// The first with the same result, if that is on another machine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub emulated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Task {
    /// Whether it runs the point's workload on the sequential engine.
    pub baseline: bool,
    pub point: usize,
    /// From 1.
    pub repeat: u64,
}

/// A value as it is typed on a command line.
pub(crate) fn word(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

impl Grid {
    /// A combination that `run` refuses, such as the conservative engine with no lookahead, costs its
    /// own rows. A value that works in no combination is a mistake in the file.
    pub(super) fn new(file: &SweepFile) -> Fallible<Self> {
        let (varied, fixed): (Vec<&Setting>, Vec<&Setting>) =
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
        let is_hopeless = |point: usize| {
            working.is_empty()
                || spellings(&self.points[point]).iter().any(|value| !working.contains(value))
        };
        let Some((_, refusal)) = refusals.into_iter().find(|(point, _)| is_hopeless(*point)) else {
            return Ok(());
        };
        Err(match refusal {
            Failure::Flag { flag, reason } => {
                match file.settings.iter().find(|setting| setting.key == flag) {
                    Some(setting) => mistake(file.path, setting.line, &flag, reason),
                    None => Failure::bad_path(
                        file.path,
                        format!("`{flag}`, which is left at its default: {reason}"),
                    ),
                }
            }
            other => Failure::bad_path(file.path, other),
        })
    }

    pub fn has_emulated(&self) -> bool {
        self.points.iter().any(|point| point.emulated)
    }

    /// The point's keys and values, the fixed ones first.
    pub(super) fn settings(&self, point: usize) -> impl Iterator<Item = (&String, &Value)> + Clone {
        let fixed = self.fixed.iter().map(|(key, value)| (key, value));
        fixed.chain(self.keys.iter().zip(&self.points[point].values))
    }

    /// The key's value at each point.
    pub(super) fn values(&self, key: &str) -> impl Iterator<Item = &Value> {
        let at =
            move |point| self.settings(point).find(|(its, _)| *its == key).map(|(_, value)| value);
        (0..self.points.len()).map_while(at)
    }

    /// The `run` flags of a point, or of its baseline.
    pub(super) fn flags(&self, point: usize, baseline: bool) -> Vec<String> {
        let settings = self.settings(point);
        // A sweep studies fixed settings, and naming the engine keeps a run from tuning itself.
        let is_fixed = settings
            .clone()
            .any(|(key, value)| (key == "engine" || key == "threads") && *value != false);
        let engine =
            if baseline { Some("sequential") } else { (!is_fixed).then_some("optimistic") };
        settings
            .filter(|(key, value)| {
                let is_mpi = self.launcher.is_some() && *key == "mpi-thread";
                **value != false
                    && !(baseline && (is_mpi || NOT_FOR_BASELINES.contains(&key.as_str())))
            })
            .map(|(key, value)| {
                if *value == true { format!("--{key}") } else { format!("--{key}={}", word(value)) }
            })
            .chain(engine.map(|engine| format!("--engine={engine}")))
            .collect()
    }

    /// The launcher of a task and its number of ranks, if it is across ranks.
    pub(super) fn launch(&self, task: &Task) -> Option<(&str, String)> {
        let ranks =
            self.settings(task.point).find(|(key, value)| *key == "ranks" && **value != false)?;
        Some((self.launcher.as_deref().filter(|_| !task.baseline)?, word(ranks.1)))
    }

    /// All flags of a task.
    pub(super) fn task_flags(&self, task: &Task) -> Vec<String> {
        let mut flags = self.flags(task.point, task.baseline);
        flags.extend(self.launch(task).map(|_| "--mpi".to_owned()));
        flags
    }

    /// Every run, in order. Each repeat visits every point, and alternate repeats go backwards, so
    /// that a machine which drifts favours no setting.
    pub(super) fn tasks(&self) -> impl Iterator<Item = Task> {
        (1..=self.repeats).flat_map(|repeat| {
            let mut pass = Vec::new();
            for (point, Point { workload, .. }) in self.points.iter().enumerate() {
                pass.extend((self.baseline && *workload == Some(point)).then_some(Task {
                    baseline: true,
                    point,
                    repeat,
                }));
                pass.push(Task { baseline: false, point, repeat });
            }
            if repeat % 2 == 0 {
                pass.reverse();
            }
            pass
        })
    }

    /// The point's values of the keys that `wanted` accepts.
    pub fn label(&self, point: usize, wanted: impl Fn(usize) -> bool) -> String {
        let settings = self
            .keys
            .iter()
            .zip(&self.points[point].values)
            .enumerate()
            .filter(|(key, _)| wanted(*key));
        settings
            .map(|(_, (key, value))| format!("{key} {}", word(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub(super) fn describe(&self, task: &Task) -> String {
        let kind = if task.baseline { "baseline" } else { "run" };
        format!("{kind} {}", self.label(task.point, |_| true)).trim_end().to_owned()
    }

    pub(super) fn dry_run_json(&self) -> Value {
        let runs = |baseline: bool| {
            let tasks = self.tasks().filter(|task| task.baseline == baseline);
            tasks
                .map(|task| json!({ "repeat": task.repeat, "flags": self.task_flags(&task) }))
                .collect::<Vec<_>>()
        };
        json!({ "schema_version": crate::SCHEMA_VERSION, "name": self.name, "model": self.model, "runs": runs(false), "baselines": runs(true) })
    }

    pub(super) fn dry_run_text(&self, program: &str) -> String {
        let mut table = Table::default();
        for task in self.tasks().take_while(|task| task.repeat == 1) {
            let note =
                if self.points[task.point].workload.is_none() { "  # will be refused" } else { "" };
            let launcher =
                self.launch(&task).map(|(words, ranks)| words.replace(PLACEHOLDER, &ranks) + " ");
            let launcher = launcher.unwrap_or_default();
            table.row([format!(
                "{launcher}{program} run {} {}{note}",
                self.model,
                self.task_flags(&task).join(" ")
            )]);
        }
        let (points, baselines) =
            (self.points.len() as u64, self.tasks().filter(|task| task.baseline).count());
        format!(
            "{table}\n{}: {points} settings × {} repeats = {} runs, with {baselines} sequential baselines and {} warm-up",
            self.name,
            self.repeats,
            points * self.repeats,
            self.warmup
        )
    }
}

fn identify(file: &SweepFile, command: &mut Command, flags: Vec<String>) -> Fallible<Identity> {
    let matches = command.try_get_matches_from_mut(flags).map_err(|error| {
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
