//! What a sweep's runs add up to.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Map, Value};

use super::grid::{Grid, Point, Task};
use super::journal::{self, Line};
use super::notes;
use super::program::Origin;
use super::statistics::Estimate;
use crate::failure::{Failure, Fallible};
use crate::files;
use crate::run::summary::SCALARS;
use crate::table::{label, percent, rate};

pub(crate) const SPEEDUP: &str = "speedup";
/// With more workloads than this, the table speaks for itself.
const MOST_FINDINGS: usize = 12;

/// A run's scalars. The model's own are named `model.KEY`.
pub(super) type Row = Map<String, Value>;

pub(super) struct Run {
    pub scalars: Row,
    pub warnings: Vec<String>,
    pub origin: Origin,
}

pub(crate) struct Results {
    pub grid: Grid,
    pub host: Value,
    pub(super) rows: BTreeMap<Task, Run>,
}

/// A run that was interrupted in any other way is recorded as failed.
fn has_met_wall_limit(row: &Row) -> bool {
    row["status"] == "interrupted"
}

impl Results {
    pub(super) fn new(grid: Grid, host: Value) -> Self {
        Self { grid, host, rows: BTreeMap::new() }
    }

    pub fn load(folder: &Path) -> Fallible<Self> {
        journal::load(folder)
    }

    pub(super) fn has(&self, task: &Task) -> bool {
        self.rows.contains_key(task)
    }

    pub(super) fn insert(&mut self, line: &Line) {
        let summary = &line.summary;
        let own =
            SCALARS.into_iter().chain(["error"]).map(|key| (key.to_owned(), summary[key].clone()));
        let model = summary["model"]
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_object() && !value.is_array());
        let scalars =
            own.chain(model.map(|(key, value)| (format!("model.{key}"), value.clone()))).collect();
        self.rows.insert(
            line.task,
            Run { scalars, warnings: notes::warnings(line), origin: line.origin.clone() },
        );
    }

    pub(super) fn finished(&self, point: usize, baseline: bool) -> impl Iterator<Item = &Row> {
        let task = |repeat| Task { baseline, point, repeat };
        self.rows
            .range(task(0)..task(u64::MAX))
            .map(|(_, run)| &run.scalars)
            .filter(|row| row["error"].is_null())
    }

    fn median(&self, point: usize, baseline: bool, key: &str) -> Option<Estimate> {
        Estimate::of(self.finished(point, baseline).filter_map(|row| row.get(key)?.as_f64()))
    }

    /// The median rate of the point's workload on the sequential engine.
    pub(super) fn baseline_rate(&self, point: usize) -> Option<f64> {
        Some(self.median(self.grid.points[point].workload?, true, "event_rate")?.median)
            .filter(|&rate| rate > 0.0)
    }

    /// A summary key or [`SPEEDUP`], over the point's repeats.
    pub fn estimate(&self, point: usize, key: &str) -> Option<Estimate> {
        if key != SPEEDUP {
            return self.median(point, false, key);
        }
        let rates = |point, baseline| {
            self.finished(point, baseline)
                .filter_map(|row| row["event_rate"].as_f64())
                .collect::<Vec<_>>()
        };
        Estimate::of_ratio(&rates(point, false), &rates(self.grid.points[point].workload?, true))
    }

    pub(super) fn workloads(&self) -> BTreeMap<usize, Vec<usize>> {
        self.group_by(|point| point.workload)
    }

    fn group_by(&self, key: impl Fn(&Point) -> Option<usize>) -> BTreeMap<usize, Vec<usize>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (index, point) in self.grid.points.iter().enumerate() {
            key(point).into_iter().for_each(|key| groups.entry(key).or_default().push(index));
        }
        groups
    }

    /// The points of each workload whose runs, baselines included, have more than one digest.
    pub(super) fn mismatched(&self) -> BTreeSet<usize> {
        let differ = |points: &Vec<usize>| {
            let rows = points
                .iter()
                .flat_map(|&point| self.finished(point, true).chain(self.finished(point, false)));
            let whole = rows.filter(|row| !has_met_wall_limit(row));
            whole.map(|row| row["digest"].as_str()).collect::<BTreeSet<_>>().len() > 1
        };
        self.group_by(|point| point.result.or(point.workload))
            .into_values()
            .filter(differ)
            .flatten()
            .collect()
    }

    pub(super) fn failures(&self) -> usize {
        self.rows
            .iter()
            .filter(|(task, run)| !task.baseline && !run.scalars["error"].is_null())
            .count()
    }

    /// Failed runs cost only their rows, unless there are no others.
    pub(super) fn verdict(&self) -> Fallible {
        if !self.mismatched().is_empty() {
            Err(Failure::Run("runs of the same model and seed have different digests".to_owned()))
        } else if self.failures() as u64 == self.grid.points.len() as u64 * self.grid.repeats {
            Err(Failure::Run("every run failed".to_owned()))
        } else {
            Ok(())
        }
    }

    pub fn findings(&self) -> Vec<String> {
        let mut findings = vec![match self.mismatched().first() {
            Some(&point) => format!(
                "DIGESTS DIFFER between runs of the same model and seed, first at: {}.",
                self.grid.label(point, |_| true)
            ),
            None if self.rows.values().any(|run| has_met_wall_limit(&run.scalars)) => {
                "Runs that stopped at their wall limit have no digests to compare; no others differ.".to_owned()
            }
            None => "Runs of the same model and seed all have the same digest.".to_owned(),
        }];
        let (failures, missing) =
            (self.failures(), self.grid.tasks().filter(|task| !self.has(task)).count());
        findings.extend(
            (failures > 0)
                .then(|| format!("{failures} run(s) failed; {} gives the reasons.", files::RUNS)),
        );
        findings.extend((missing > 0).then(|| {
            format!("{missing} run(s) are still to come; the same sweep command resumes.")
        }));
        findings.extend(self.doubts());
        findings.extend(
            self.workloads().values().filter_map(|points| self.best_of(points)).take(MOST_FINDINGS),
        );
        findings
    }

    /// Rates are comparable only within one workload.
    fn best_of(&self, points: &[usize]) -> Option<String> {
        let mut ranked: Vec<_> = points
            .iter()
            .filter_map(|&point| Some((point, self.estimate(point, "event_rate")?)))
            .collect();
        ranked.sort_by(|a, b| b.1.median.total_cmp(&a.1.median));
        let [(best, top), (runner_up, second), ..] = ranked[..] else { return None };
        let ties = ranked[1..].iter().filter(|(_, other)| top.overlaps(other)).count();
        let (lead, runner_up) =
            (percent(top.median / second.median - 1.0), self.grid.label(runner_up, |_| true));
        let noise = match ties {
            0 => "Its interval overlaps no other".to_owned(),
            _ => format!("The difference from {ties} other setting(s) is within noise"),
        };
        Some(format!(
            "Best: {}, at {}{}, {lead} ahead of {runner_up}. {noise}.",
            self.grid.label(best, |_| true),
            rate(top.median),
            label(self.grid.points[best].emulated)
        ))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Two settings of one workload, with these rates and digests.
    fn results(runs: [[(f64, &str); 3]; 2]) -> Results {
        let points = ["a", "b"]
            .map(|value| Point {
                values: vec![json!(value)],
                workload: Some(0),
                ..Point::default()
            })
            .into();
        let (name, model, keys) = (String::new(), String::new(), vec!["gvt".to_owned()]);
        let grid = Grid {
            name,
            model,
            repeats: 3,
            warmup: 0,
            timeout_seconds: 1,
            baseline: false,
            launcher: None,
            fixed: vec![],
            keys,
            points,
        };
        let mut results = Results::new(grid, Value::Null);
        for (point, repeats) in runs.into_iter().enumerate() {
            for (repeat, (rate, digest)) in (1..).zip(repeats) {
                let summary = json!({ "event_rate": rate, "digest": digest });
                results.insert(&Line {
                    task: Task { baseline: false, point, repeat },
                    summary,
                    origin: Origin::default(),
                });
            }
        }
        results
    }

    #[test]
    fn a_clear_winner_and_a_close_one() {
        let clear =
            results([[(1.0, "x"), (2.0, "x"), (3.0, "x")], [(4.0, "x"), (5.0, "x"), (6.0, "x")]]);
        assert!(
            clear.findings()[1].starts_with("Best: gvt b")
                && clear.findings()[1].contains("overlaps no other")
        );
        let close =
            results([[(1.0, "x"), (2.0, "x"), (4.5, "x")], [(4.0, "x"), (5.0, "x"), (6.0, "x")]]);
        assert!(close.findings()[1].contains("within noise") && close.verdict().is_ok());
    }

    #[test]
    fn one_odd_digest_fails_the_sweep() {
        let odd = results([[(1.0, "x"); 3], [(1.0, "x"), (1.0, "y"), (1.0, "x")]]);
        assert!(odd.findings()[0].contains("DIGESTS DIFFER") && odd.verdict().is_err());
    }
}
