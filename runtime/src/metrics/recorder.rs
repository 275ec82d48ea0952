//! Turns the workers' reports into one record for each round, and keeps statistics over all rounds.
//!
//! Workers commit events only after a round has closed, so the round's commits are first known from
//! their next reports. Each record therefore stays *open* for one round, and is then *finished*.

use std::time::Duration;

use super::histogram::LogHistogram;
use super::lvt_spread::LvtSpread;
use super::ratio;
use crate::outcome::{Counters, Percentiles, Samples, TraceSample};

/// The record of one GVT round. The counts in all the rounds of a run add up to the counts in the
/// run's [`Stats`](crate::Stats).
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Round {
    /// The number of the round, counting from 1.
    pub round: u64,
    /// The wall time from the run's first event until the round closed, without any pauses.
    pub wall_seconds: f64,
    /// The GVT that the round found. It is at most the end time.
    pub gvt: f64,
    /// The number of events that were committed as GVT advanced to this round's value.
    pub events_committed: u64,
    /// The sum of `events_committed` and `events_rolled_back`.
    pub events_processed: u64,
    /// The number of executions that were undone since the previous round.
    pub events_rolled_back: u64,
    /// The committed events per second of wall time since the previous round. It is `None` if no
    /// measurable time has passed.
    pub event_rate: Option<f64>,
    /// `events_committed` divided by `events_processed`. It is `None` if no events were processed.
    pub efficiency: Option<f64>,
    /// The spread of the local virtual times, each taken when its worker reported. It is `None` if
    /// there were no times, or if they were too far apart to compute the spread.
    pub lvt: Option<LvtSpread>,
    /// Whether the workers stopped executing events for this round.
    pub synchronous: bool,
    /// The number of workers that took part in the round. It changes only in a run that tunes
    /// itself.
    pub workers_active: usize,
}

/// The histogram of disparities holds whole numbers of steps. A step is the first positive
/// disparity divided by this constant, so the histogram suits any time scale.
const DISPARITY_STEPS: f64 = (1 << 24) as f64;

/// Builds the record of each round, and the statistics over all rounds.
pub(crate) struct Recorder {
    /// The record of the last round, whose commits are not yet known.
    open: Option<Round>,
    /// The commits that the finished records account for.
    committed: u64,
    /// The undone executions that the records account for, including the open record.
    rolled_back: u64,
    /// The wall time of the last finished record.
    wall_seconds: f64,
    pub rounds: u64,
    pub synchronous_rounds: u64,
    /// The samples of GVT and disparity for the trace, if the run is traced.
    pub samples: Option<Samples>,
    /// For each round, the time from the first worker's joining until the round closed.
    latency_nanos: LogHistogram,
    /// For each round, the standard deviation of the LVTs, in units of `disparity_step`.
    disparity: LogHistogram,
    /// See [`DISPARITY_STEPS`]. It is 0 until a disparity has been positive.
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

    /// Opens the record of a round that closed at the run's wall time `wall`. The previous record
    /// must have been [finished](Self::finish).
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

    /// Adds to the open record the undone executions in `total` that no record has counted yet.
    pub fn add_rollbacks(&mut self, total: &Counters) {
        if let Some(round) = &mut self.open {
            round.events_rolled_back += total.rolled_back - self.rolled_back;
            self.rolled_back = total.rolled_back;
        }
    }

    /// Finishes and returns the open record, if there is one. `total_committed` counts the commits
    /// of that record's round and of all earlier rounds.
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

    /// The percentiles of the rounds' latencies, in seconds.
    pub fn latency(&self) -> Option<Percentiles> {
        self.latency_nanos.percentiles(1e-9)
    }

    /// The percentiles of the rounds' disparities, in virtual time.
    pub fn disparity(&self) -> Option<Percentiles> {
        self.disparity.percentiles(self.disparity_step)
    }

    pub fn mean_disparity(&self) -> Option<f64> {
        ratio(self.disparity_sum, self.disparity_count)
    }
}
