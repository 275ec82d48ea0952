//! A real run's profile of local virtual times, in the rollback model's units.
//!
//! The model's step is one execution per site, and its unit of time is the mean gain of one. So a
//! real step is as many executions as there are LPs, and the unit is the mean virtual time between
//! one LP's committed events.

use std::path::Path;

use super::Sheet;
use crate::failure::{Failure, Fallible};
use crate::run::rounds::{self, Row};
use crate::{console, files};

/// Samples are this factor apart in steps, which suits a log axis and bounds their number.
const SAMPLE_SPACING: f64 = 1.1;

pub(super) struct RealRun {
    pub p: f64,
    pub q: f64,
    pub lps: usize,
    /// The width of its torus, if it has one.
    pub width: Option<usize>,
    pub profile: Profile,
}

#[derive(Clone, Copy, Default)]
struct Sample {
    step: f64,
    mean: f64,
    variance: f64,
}

/// Takes in a run's rounds one by one.
pub(crate) struct Profile {
    lps: f64,
    final_gvt: f64,
    committed: u64,
    processed: u64,
    samples: Vec<Sample>,
    /// The first and last rounds of the run's second half.
    steady: Option<(Sample, Sample)>,
    /// Over that half: variances weighted by their rounds' steps, and those steps.
    variance_sum: [f64; 2],
}

impl Profile {
    pub fn new(lps: usize, final_gvt: f64) -> Self {
        Self {
            lps: lps as f64,
            final_gvt,
            committed: 0,
            processed: 0,
            samples: Vec::new(),
            steady: None,
            variance_sum: [0.0; 2],
        }
    }

    pub fn add(&mut self, row: &Row) {
        self.committed += row.events_committed;
        self.processed += row.events_processed;
        let (Some(mean), Some(stddev)) = (row.lvt_mean, row.lvt_stddev) else { return };
        let sample =
            Sample { step: self.processed as f64 / self.lps, mean, variance: stddev * stddev };
        if sample.step >= self.samples.last().map_or(1.0, |last| last.step * SAMPLE_SPACING) {
            self.samples.push(sample);
        }
        if row.gvt >= self.final_gvt / 2.0 {
            self.steady = Some((self.steady.map_or(sample, |(first, _)| first), sample));
            self.variance_sum[0] += sample.variance * row.events_processed as f64;
            self.variance_sum[1] += row.events_processed as f64;
        }
    }

    fn unit(&self) -> f64 {
        self.final_gvt * self.lps / self.committed as f64
    }

    pub fn velocity(&self) -> Option<f64> {
        let (first, last) = self.steady?;
        Some((last.mean - first.mean) / self.unit() / (last.step - first.step))
            .filter(|it| it.is_finite())
    }

    pub fn width_squared(&self) -> Option<f64> {
        Some(self.variance_sum[0] / self.variance_sum[1] / self.unit().powi(2))
            .filter(|it| it.is_finite())
    }

    pub(super) fn add_to(&self, mut sheet: Sheet) -> Sheet {
        sheet.json["measured_velocity"] = self.velocity().into();
        sheet.json["measured_width_squared"] = self.width_squared().into();
        let (samples, unit) = (|| self.samples.iter(), self.unit());
        sheet
            .points("measured_mean_time", samples().map(|it| (it.step, it.mean / unit, None)))
            .points(
                "measured_width_squared",
                samples().map(|it| (it.step, it.variance / (unit * unit), None)),
            )
    }
}

impl RealRun {
    pub fn read(folder: &Path) -> Fallible<Self> {
        let path = folder.join(files::SUMMARY);
        let summary = files::read_json(&path)?;
        let number = |key: &str| {
            summary[key].as_f64().ok_or_else(|| {
                Failure::bad_path(&path, format!("has no {key}; the run must commit events"))
            })
        };
        let (q, p) =
            (number("efficiency")?, number("events_remote")? / number("events_committed")?);
        let lps: u64 = summary["workers"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|worker| worker["lps"].as_u64())
            .sum();
        if summary["config"]["lvt_profile"] != "lps" {
            console::warn(
                "the run's profile is over workers; with --lvt-profile lps it would be over LPs, as the model's is",
            );
        }
        let mut profile = Profile::new(lps as usize, number("final_gvt")?);
        rounds::read(folder, |row| profile.add(&row))?;
        let width = summary["config"]["width"].as_u64().map(|width| width as usize);
        Ok(Self { p, q, lps: lps as usize, width, profile })
    }
}
