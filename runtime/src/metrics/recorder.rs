//! Turns the workers' reports into one record per round.

use std::time::Duration;

use super::histogram::LogHistogram;
use super::lvt_spread::LvtSpread;
use super::ratio;
use crate::outcome::{Counters, Percentiles, Samples, TraceSample};

/// One GVT round. The counts of a run's rounds add up to its [`Stats`](crate::Stats).
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Round {
    /// Its number, from 1.
    pub round: u64,
    /// When it closed, since the first event.
    pub wall_seconds: f64,
    /// Its GVT, at most the end time.
    pub gvt: f64,
    /// The events that this GVT committed.
    pub events_committed: u64,
    /// The executions settled in this round: committed plus rolled back.
    pub events_processed: u64,
    /// The executions undone since the round before.
    pub events_rolled_back: u64,
    /// Committed events per second since the round before.
    pub event_rate: Option<f64>,
    /// Committed over processed.
    pub efficiency: Option<f64>,
    /// The local virtual times, taken as each worker reported.
    pub lvt: Option<LvtSpread>,
    /// Whether the workers stopped for it.
    pub synchronous: bool,
    /// The workers that took part. It changes only in a run that tunes itself.
    pub workers_active: usize,
}

/// Disparity is recorded in steps of its first positive value over this, whatever the time scale.
const DISPARITY_STEPS: f64 = (1 << 24) as f64;

/// Workers commit after a round has closed, so its record stays open until their next reports.
pub(crate) struct Recorder {
    open: Option<Round>,
    /// The totals and the time up to which finished records account.
    committed: u64,
    rolled_back: u64,
    wall_seconds: f64,
    pub rounds: u64,
    pub synchronous_rounds: u64,
    /// If the run is traced.
    pub samples: Option<Samples>,
    latency_nanos: LogHistogram,
    disparity: LogHistogram,
    disparity_step: f64,
    disparity_sum: f64,
    disparity_count: f64,
}

impl Recorder {
    pub fn new(is_traced: bool) -> Self {
        Self {
            open: None,
            committed: 0,
            rolled_back: 0,
            wall_seconds: 0.0,
            rounds: 0,
            synchronous_rounds: 0,
            samples: is_traced.then(Samples::default),
            latency_nanos: LogHistogram::new(),
            disparity: LogHistogram::new(),
            disparity_step: 0.0,
            disparity_sum: 0.0,
            disparity_count: 0.0,
        }
    }

    pub fn open(
        &mut self,
        wall: Duration,
        gvt: f64,
        lvt: Option<LvtSpread>,
        workers_active: usize,
        synchronous: bool,
    ) {
        self.rounds += 1;
        self.synchronous_rounds += u64::from(synchronous);
        if let Some(LvtSpread { stddev, .. }) = lvt {
            if self.disparity_step == 0.0 {
                self.disparity_step = stddev / DISPARITY_STEPS;
            }
            self.disparity.record((stddev / self.disparity_step) as u64);
            self.disparity_sum += stddev;
            self.disparity_count += 1.0;
        }
        if let Some(samples) = &mut self.samples {
            let lvt_disparity = lvt.map(|lvt| lvt.stddev);
            samples.add(TraceSample { wall_seconds: wall.as_secs_f64(), gvt, lvt_disparity });
        }
        self.open = Some(Round {
            round: self.rounds,
            wall_seconds: wall.as_secs_f64(),
            gvt,
            events_committed: 0,
            events_processed: 0,
            events_rolled_back: 0,
            event_rate: None,
            efficiency: None,
            lvt,
            synchronous,
            workers_active,
        });
    }

    pub fn record_latency(&mut self, latency: Duration) {
        self.latency_nanos.record(latency.as_nanos() as u64);
    }

    /// Counts into the open record the rollbacks that `total` shows and no record has yet.
    pub fn add_rollbacks(&mut self, total: &Counters) {
        if let Some(round) = &mut self.open {
            round.events_rolled_back += total.rolled_back - self.rolled_back;
            self.rolled_back = total.rolled_back;
        }
    }

    /// Finishes the open record, given the commits so far, its own included.
    pub fn finish(&mut self, total_committed: u64) -> Option<Round> {
        let mut round = self.open.take()?;
        round.events_committed = total_committed - self.committed;
        round.events_processed = round.events_committed + round.events_rolled_back;
        let committed = round.events_committed as f64;
        round.event_rate = ratio(committed, round.wall_seconds - self.wall_seconds);
        round.efficiency = ratio(committed, round.events_processed as f64);
        (self.committed, self.wall_seconds) = (total_committed, round.wall_seconds);
        Some(round)
    }

    pub fn latency(&self) -> Option<Percentiles> {
        self.latency_nanos.percentiles(1e-9)
    }

    pub fn disparity(&self) -> Option<Percentiles> {
        self.disparity.percentiles(self.disparity_step)
    }

    pub fn mean_disparity(&self) -> Option<f64> {
        ratio(self.disparity_sum, self.disparity_count)
    }
}
