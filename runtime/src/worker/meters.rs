//! What a worker measures about itself, and the totals that it hands in when an advance is over.
//!
//! Nothing here depends on the model's types, so it is compiled once for all models.

use std::time::Instant;

use super::shared::Shared;
use crate::base::Cause;
use crate::control::{LoadMeter, Report};
use crate::error::Error;
use crate::event::Key;
use crate::metrics::{LogHistogram, Stopwatch};
use crate::outcome::{Activity, Counters, TimeSplit, Timeline};
use crate::plan::Plan;
use crate::stats::Tally;

pub(crate) struct Meters {
    pub stopwatch: Stopwatch,
    pub load: LoadMeter,
    /// The number of events that each rollback has undone.
    pub rollback_depth: LogHistogram,
    /// When the worker joined the round that is under way. The round's latency counts from then.
    pub(super) joined_at: Option<Instant>,
    /// The CPU that the worker's thread was pinned to in the last advance.
    pub cpu: Option<usize>,
    /// When the worker ended the last advance, unless it was resting then.
    finished_at: Option<Instant>,
}

impl Meters {
    pub(super) fn new() -> Self {
        Self {
            stopwatch: Stopwatch::start(Activity::Idle),
            load: LoadMeter::default(),
            rollback_depth: LogHistogram::new(),
            joined_at: None,
            cpu: None,
            finished_at: None,
        }
    }

    /// Starts the clock as an advance begins. The pause before the advance is not counted.
    pub fn start(&mut self, shared: &Shared) {
        self.stopwatch.restart(Activity::Executing);
        if shared.plan.is_traced {
            let new = || Box::new(Timeline::new(shared.plan.threads * shared.plan.ranks));
            let timeline = self.stopwatch.timeline.get_or_insert_with(new);
            timeline.skip_to(shared.rounds.time_before.as_nanos() as u64);
        }
    }

    /// Stops the clock as an advance ends.
    pub fn stop(&mut self, is_active: bool) {
        let now = self.stopwatch.begin(Activity::Idle);
        (self.finished_at, self.joined_at) = (is_active.then_some(now), None);
    }

    /// Adds the times, the load and the `lvt` to a `report` for the round that is under way.
    pub(super) fn complete(&mut self, plan: &Plan, report: Report, lvt: Tally) -> Report {
        let counters = self.stopwatch.stamp(report.counters);
        let load = self.load.report(plan, counters);
        Report { counters, load, lvt, joined_at: self.joined_at.take(), ..report }
    }

    pub(super) fn totals(
        &self,
        lps: usize,
        counters: Counters,
        latest_commit: f64,
        halt: Key,
    ) -> WorkerTotals {
        WorkerTotals {
            lps,
            cpu: self.cpu,
            counters,
            seconds: self.stopwatch.split(&counters),
            rollback_depth: self.rollback_depth.counts(),
            timeline: self.stopwatch.timeline.clone(),
            latest_commit,
            halt,
            finished_at: self.finished_at,
        }
    }
}

/// What one worker has done since the run began.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct WorkerTotals {
    pub lps: usize,
    pub cpu: Option<usize>,
    pub counters: Counters,
    pub seconds: TimeSplit,
    pub rollback_depth: Vec<(u64, u64)>,
    pub timeline: Option<Box<Timeline>>,
    pub latest_commit: f64,
    pub halt: Key,
    /// Unless it was resting.
    #[serde(skip)]
    pub finished_at: Option<Instant>,
}

/// How a stretch has ended on one rank.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct AdvanceEnd {
    pub failure: Option<Error>,
    /// Those that were not cut off.
    pub workers: Vec<WorkerTotals>,
    pub stop_cause: Cause,
}
