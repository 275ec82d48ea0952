//! What a sweep's runs add up to.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Map, Value};

use super::grid::{Grid, Point, Task, word};
use super::record::{JournalLine, Origin, Record};
use super::statistics::Estimate;
use super::summary::{DISTURBANCES, SCALARS};
use crate::failure::Fallible;
use crate::grouping::group_by;

pub(crate) const SPEEDUP: &str = "speedup";
pub(crate) const SEED: &str = "seed";

/// A run's scalars. The model's own are named `model.KEY`.
pub(crate) type Scalars = Map<String, Value>;

#[derive(Clone)]
pub(crate) struct RecordedRun {
    pub scalars: Scalars,
    pub warnings: Vec<String>,
    pub origin: Origin,
    /// The CPUs of its workers, in ascending order, if all were pinned.
    pub cpus: Option<Vec<u64>>,
}

pub(crate) struct Results {
    pub grid: Grid,
    pub host: Value,
    pub rows: BTreeMap<Task, RecordedRun>,
    /// The resolved settings of each point that has run.
    pub configs: BTreeMap<usize, Value>,
}

/// A run that was interrupted in any other way is recorded as failed.
pub(crate) fn has_met_wall_limit(row: &Scalars) -> bool {
    row["status"] == "interrupted"
}

impl Results {
    pub fn new(grid: Grid, host: Value) -> Self {
        Self { grid, host, rows: BTreeMap::new(), configs: BTreeMap::new() }
    }

    pub fn load(folder: &Path) -> Fallible<Self> {
        let record = Record::read(folder)?;
        let mut results = Self::new(record.grid.clone(), record.host.clone());
        record.visit(|line| results.insert(&line)).map(|_| results)
    }

    pub fn has(&self, task: &Task) -> bool {
        self.rows.contains_key(task)
    }

    pub fn insert(&mut self, line: &JournalLine) {
        let summary = &line.summary;
        let own = SCALARS
            .into_iter()
            .chain(DISTURBANCES)
            .chain(["error"])
            .map(|key| (key.to_owned(), summary[key].clone()));
        let model = summary["model"]
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_object() && !value.is_array());
        let scalars =
            own.chain(model.map(|(key, value)| (format!("model.{key}"), value.clone()))).collect();
        if !line.task.baseline && summary["config"].is_object() {
            self.configs.entry(line.task.point).or_insert_with(|| summary["config"].clone());
        }
        let workers = summary["workers"].as_array().filter(|all| !all.is_empty());
        let mut cpus: Option<Vec<u64>> =
            workers.and_then(|all| all.iter().map(|it| it["cpu"].as_u64()).collect());
        cpus.iter_mut().for_each(|cpus| cpus.sort_unstable());
        self.rows.insert(
            line.task,
            RecordedRun { scalars, warnings: line.warnings(), origin: line.origin.clone(), cpus },
        );
    }

    /// The same runs with their seeds as repeats, if the seed is varied. Its digests mean nothing.
    pub fn pooled(&self) -> Option<Self> {
        let (old, key) = (&self.grid, self.grid.keys.iter().position(|key| key == SEED)?);
        let seeds = Vec::from_iter(old.values(SEED).map(word).collect::<BTreeSet<_>>());
        let without_seed = |point: usize| {
            let mut values = old.points[point].values.clone();
            values.remove(key);
            values
        };
        let groups =
            group_by(0..old.points.len(), |&point| Value::from(without_seed(point)).to_string());
        // For each old point: the pooled point, and the repeats that belong to earlier seeds.
        let mut places = vec![(0, 0); old.points.len()];
        for (pooled, members) in groups.values().enumerate() {
            for &point in members {
                let seed = seeds.binary_search(&word(&old.points[point].values[key]));
                places[point] = (pooled, seed.unwrap_or_default() as u64 * old.repeats);
            }
        }
        let pooled_point = |members: &Vec<usize>| {
            let first = &old.points[members[0]];
            let workload = first.workload.map(|it| places[it].0);
            Point { values: without_seed(members[0]), workload, result: None, ..*first }
        };
        let points = groups.values().map(pooled_point).collect();
        let mut grid = Grid { points, repeats: old.repeats * seeds.len() as u64, ..old.clone() };
        if old.keys.len() > 1 {
            grid.keys.remove(key);
        } else {
            grid.points[0].values = vec![format!("all {}", seeds.len()).into()];
        }
        let rows = self.rows.iter().map(|(task, run)| {
            let (point, before) = places[task.point];
            (Task { point, repeat: before + task.repeat, ..*task }, run.clone())
        });
        Some(Self { rows: rows.collect(), ..Self::new(grid, self.host.clone()) })
    }

    pub fn finished(&self, point: usize, baseline: bool) -> impl Iterator<Item = &Scalars> {
        let task = |repeat| Task { baseline, point, repeat };
        self.rows
            .range(task(0)..task(u64::MAX))
            .map(|(_, run)| &run.scalars)
            .filter(|row| row["error"].is_null())
    }

    /// The sets of CPUs that the point's finished runs have had. It is `None` if any was not pinned.
    pub fn placements(&self, point: usize) -> Option<BTreeSet<&[u64]>> {
        let task = |repeat| Task { baseline: false, point, repeat };
        let runs = self.rows.range(task(0)..task(u64::MAX)).map(|(_, run)| run);
        runs.filter(|run| run.scalars["error"].is_null()).map(|run| run.cpus.as_deref()).collect()
    }

    fn median(&self, point: usize, baseline: bool, key: &str) -> Option<Estimate> {
        Estimate::of(self.finished(point, baseline).filter_map(|row| row.get(key)?.as_f64()))
    }

    /// The median rate of the point's workload on the sequential engine.
    pub fn baseline_rate(&self, point: usize) -> Option<f64> {
        Some(self.median(self.grid.points[point].workload?, true, "event_rate")?.median)
            .filter(|&rate| rate > 0.0)
    }

    /// A summary key or [`SPEEDUP`], over the point's repeats.
    pub fn estimate(&self, point: usize, key: &str) -> Option<Estimate> {
        if key != SPEEDUP {
            return self.median(point, false, key);
        }
        Estimate::of_ratio(
            &self.rates(point, false),
            &self.rates(self.grid.points[point].workload?, true),
        )
    }

    pub fn rates(&self, point: usize, baseline: bool) -> Vec<f64> {
        self.finished(point, baseline).filter_map(|row| row["event_rate"].as_f64()).collect()
    }

    pub fn workloads(&self) -> BTreeMap<usize, Vec<usize>> {
        self.points_by(|point| point.workload)
    }

    fn points_by(&self, key: impl Fn(&Point) -> Option<usize>) -> BTreeMap<usize, Vec<usize>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (index, point) in self.grid.points.iter().enumerate() {
            key(point).into_iter().for_each(|key| groups.entry(key).or_default().push(index));
        }
        groups
    }

    /// For each model, end and seed: its points, and the digests of their whole runs and baselines.
    pub fn digests(&self) -> impl Iterator<Item = (Vec<usize>, Vec<&Value>)> {
        self.points_by(|point| point.result.or(point.workload)).into_values().map(|points| {
            let rows = points
                .iter()
                .flat_map(|&point| self.finished(point, true).chain(self.finished(point, false)));
            let digests =
                rows.filter(|row| !has_met_wall_limit(row)).map(|row| &row["digest"]).collect();
            (points, digests)
        })
    }

    /// The points whose runs have more than one digest between them.
    pub fn mismatched(&self) -> BTreeSet<usize> {
        let differing =
            self.digests().filter(|(_, digests)| digests.iter().any(|it| *it != digests[0]));
        differing.flat_map(|(points, _)| points).collect()
    }

    pub fn failures(&self) -> usize {
        self.rows
            .iter()
            .filter(|(task, run)| !task.baseline && !run.scalars["error"].is_null())
            .count()
    }
}
