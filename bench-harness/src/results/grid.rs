//! A sweep as it is stored: its settings, and the runs that they stand for.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::layout::Layout;
use crate::table::key_values;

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
    #[serde(default, skip_serializing_if = "Layout::is_default")]
    pub report: Layout,
    /// If `threads` is varied, and any of its values follows the machine: each as it is named, such as `max` or
    /// `4`, and the count that it came to.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub thread_names: BTreeMap<String, u64>,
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

/// Keys and their values in words, as in "threads 2, gvt barrier".
pub(crate) fn phrase<'a>(settings: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    key_values(settings.into_iter().map(|(key, value)| (key, word(value))))
}

impl Grid {
    pub fn has_emulated(&self) -> bool {
        self.points.iter().any(|point| point.emulated)
    }

    /// The point's keys and values, the fixed ones first.
    pub fn settings(&self, point: usize) -> impl Iterator<Item = (&String, &Value)> + Clone {
        let fixed = self.fixed.iter().map(|(key, value)| (key, value));
        fixed.chain(self.keys.iter().zip(&self.points[point].values))
    }

    /// The key's value at each point.
    pub fn values(&self, key: &str) -> impl Iterator<Item = &Value> {
        let at =
            move |point| self.settings(point).find(|(its, _)| *its == key).map(|(_, value)| value);
        (0..self.points.len()).map_while(at)
    }

    /// Every run, in order. Each repeat visits every point, and alternate repeats go backwards, so
    /// that a machine which drifts favours no setting.
    pub fn tasks(&self) -> impl Iterator<Item = Task> {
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

    /// The point's values of the varied keys.
    pub fn label(&self, point: usize) -> String {
        phrase(self.keys.iter().zip(&self.points[point].values))
    }
}
