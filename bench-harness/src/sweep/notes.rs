//! What a reader should know before trusting a sweep's figures.

use std::collections::{BTreeMap, BTreeSet};

use super::journal::Line;
use super::program::Origin;
use super::results::Results;
use crate::ignored::NO_EFFECT;

/// The rest are in the CSV files.
const MOST_NOTES: usize = 20;

/// A baseline is given flags that it has no use for, which is not the user's doing.
pub(super) fn warnings(line: &Line) -> Vec<String> {
    let all =
        line.summary["warnings"].as_array().into_iter().flatten().filter_map(|it| it.as_str());
    all.filter(|warning| !(line.task.baseline && warning.contains(NO_EFFECT)))
        .map(str::to_owned)
        .collect()
}

/// Each distinct warning, with the runs that drew it and the points whose figures rest on them.
pub(super) struct Notes(Vec<(String, usize, BTreeSet<usize>)>);

impl Notes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn numbers_of(&self, point: usize) -> String {
        let numbers = (1..).zip(&self.0).filter(|(_, (.., points))| points.contains(&point));
        numbers.map(|(number, _): (usize, _)| number.to_string()).collect::<Vec<_>>().join(", ")
    }
}

impl Results {
    pub(super) fn notes(&self) -> Notes {
        let (mut notes, workloads) =
            (BTreeMap::<String, (usize, BTreeSet<usize>)>::new(), self.workloads());
        for (task, run) in &self.rows {
            for warning in &run.warnings {
                let text = if task.baseline {
                    format!("in the baseline, {warning}")
                } else {
                    warning.clone()
                };
                let (runs, points) = notes.entry(text).or_default();
                *runs += 1;
                points.extend(
                    workloads.get(&task.point).filter(|_| task.baseline).into_iter().flatten(),
                );
                points.insert(task.point);
            }
        }
        Notes(notes.into_iter().map(|(text, (runs, points))| (text, runs, points)).collect())
    }

    /// Says so if the rows, and one that is `coming`, are not all from one build and one set of CPUs.
    pub(super) fn mixtures(&self, coming: Option<&Origin>) -> Vec<String> {
        let origins = || self.rows.values().map(|run| &run.origin).chain(coming);
        let builds = origins().map(|origin| origin.build.as_deref().unwrap_or("one not recorded"));
        let masks = origins().filter_map(|origin| origin.cpu_mask.as_deref());
        let mixture = |what: &str, kinds: BTreeSet<&str>| {
            let kinds = Vec::from_iter(kinds);
            (kinds.len() > 1).then(|| format!("this sweep mixes runs from different {what} ({}), whose rates may not be comparable", kinds.join("; ")))
        };
        mixture("builds", builds.collect())
            .into_iter()
            .chain(mixture("CPU masks", masks.collect()))
            .collect()
    }

    /// A sentence for each note and mixture, and for each setting that the first release misread.
    pub(super) fn doubts(&self) -> Vec<String> {
        let misread = ["pin", "throttle"]
            .into_iter()
            .filter(|key| self.grid.values(key).any(|value| *value == false));
        let misread = misread.map(|key| format!("the runs with `{key} = false` were made with its default; the same sweep command runs them again"));
        let mut doubts: Vec<String> =
            misread.chain(self.mixtures(None)).map(|doubt| format!("Note: {doubt}.")).collect();
        doubts.extend(self.grid.has_emulated().then(|| {
            "Note: emulated figures are estimates from a model of costs, not measurements."
                .to_owned()
        }));
        let Notes(notes) = self.notes();
        let numbered = (1..=MOST_NOTES).zip(&notes);
        doubts.extend(
            numbered.map(|(number, (text, runs, _))| {
                format!("Note {number}, on {runs} run(s): {text}.")
            }),
        );
        doubts
            .extend((notes.len() > MOST_NOTES).then(|| {
                format!("The CSV files have {} more warnings.", notes.len() - MOST_NOTES)
            }));
        doubts
    }
}
