//! Keeps the run's wall clock, and feeds each round to the [`Recorder`].
//!
//! The clock leaves out set-up and pauses, so that rates describe only the simulation itself.

use std::time::{Duration, Instant};

use super::report::Report;
use super::result::RoundResult;
use crate::machine;
use crate::metrics::{LvtSpread, Recorder, Round};

/// The run's clock, and the records of its rounds.
pub(crate) struct RoundLog {
    pub recorder: Recorder,
    /// When the clock last started or stopped.
    started: Instant,
    /// The wall time that the run had taken by `started`.
    before: Duration,
    /// The total length of the rounds that began with the workers waiting for the calling thread to
    /// work through its queue of notices.
    pub observer_wait: Duration,
    /// When the last round closed, if its result told the workers to wait for the calling thread.
    waiting_since: Option<Instant>,
}

impl RoundLog {
    pub(super) fn new(is_traced: bool) -> Self {
        Self {
            recorder: Recorder::new(is_traced),
            started: machine::now(),
            before: Duration::ZERO,
            observer_wait: Duration::ZERO,
            waiting_since: None,
        }
    }

    /// Notes that a phase begins, and returns the current time. Until a round has closed, each new
    /// phase restarts the clock, because everything before that phase counts as set-up.
    pub(super) fn begin_phase(&mut self) -> Instant {
        let now = machine::now();
        if self.recorder.rounds == 0 {
            self.started = now;
        }
        now
    }

    /// The run's wall time at `now`, without its pauses.
    pub fn elapsed(&self, now: Instant) -> Duration {
        self.before + (now - self.started)
    }

    /// Stops the clock. `at` is the time by which all workers had finished.
    pub fn stop_clock(&mut self, at: Instant) {
        (self.before, self.started) = (self.elapsed(at), at);
    }

    /// The run's wall time, once the clock is stopped.
    pub fn wall_time(&self) -> Duration {
        self.before
    }

    /// Starts the clock again after a pause.
    pub(super) fn restart_clock(&mut self) {
        self.started = machine::now();
    }

    /// Opens the record of the round that has just produced `result`. Returns the finished record
    /// of the previous round, whose commits are only known from this round's `total`.
    pub(super) fn add(
        &mut self,
        total: &Report,
        result: &RoundResult,
        now: Instant,
        workers: usize,
        synchronous: bool,
    ) -> Option<Round> {
        self.observer_wait += now - self.waiting_since.unwrap_or(now);
        self.waiting_since = result.awaits_observer.then_some(now);
        let (wall, recorder, gvt) = (self.elapsed(now), &mut self.recorder, result.gvt.time());
        let finished = recorder.finish(total.counters.committed - total.early_commits);
        recorder.open(wall, gvt, LvtSpread::of(&total.lvt), workers, synchronous);
        recorder.add_rollbacks(&total.counters);
        recorder.record_latency(now - total.joined_at.unwrap_or(now));
        finished
    }
}
