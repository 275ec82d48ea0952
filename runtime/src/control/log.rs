//! Each round's record.

use std::time::{Duration, Instant};

use super::report::Report;
use super::result::RoundResult;
use crate::machine;
use crate::metrics::{LvtSpread, Recorder, Round};

pub(crate) struct RoundLog {
    pub recorder: Recorder,
    /// When the run last began or went on, and the time that it had taken by then.
    started: Instant,
    before: Duration,
    /// The length of the rounds that began with a wait for the observer.
    pub observer_wait: Duration,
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

    /// Returns the time now. All that came before the first round's phase is set-up.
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

    /// The workers have all stopped by `at`.
    pub fn stop_clock(&mut self, at: Instant) {
        (self.before, self.started) = (self.elapsed(at), at);
    }

    /// The run's wall time, once the clock is stopped.
    pub fn wall_time(&self) -> Duration {
        self.before
    }

    pub(super) fn restart_clock(&mut self) {
        self.started = machine::now();
    }

    /// Opens the record of the round that has `result`, and returns that of the round before.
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
