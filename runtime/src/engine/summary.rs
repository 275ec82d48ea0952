//! Puts the workers' results together once they have ended.

use std::time::Duration;

use super::Caller;
use super::gather::gather;
use super::shared::Shared;
use super::worker::WorkerTotals;
use crate::error::Error;
use crate::memory;
use crate::metrics::{Histogram, Round, Tally, ratio};
use crate::model::{Model, Time};
use crate::outcome::{Digest, Outcome, Stats, Status, WorkerStats};
use crate::round::{Decisions, Ending, Notice};
use crate::warning::Warning;

/// Waiting for the observer is worth a warning beyond this time, and this share of the run.
const NOTABLE_WAIT: Duration = Duration::from_millis(100);
const NOTABLE_SHARE: f64 = 0.05;

pub(super) fn conclude<M: Model, J: Send>(
    shared: &Shared<M>,
    workers: Vec<WorkerTotals<M::State, J>>,
    mut caller: Caller,
) -> Result<Outcome<M::State>, Error> {
    let mut decisions = shared.rounds.decisions();
    let ended = decisions.ending.map(|ending| (decisions.gvt, ending));
    let Some((gvt, ending)) = ended.filter(|_| workers.len() == shared.plan.threads) else {
        return Err(shared.failure().expect("an aborted run has a cause"));
    };
    let failure = shared.failure().or(match ending {
        Ending::OutOfMemory(shortfall) => Some(shortfall.into()),
        _ => None,
    });

    let total: Tally = workers.iter().map(|worker| worker.tally).sum();
    let status = match ending {
        _ if failure.is_some() => Status::Failed,
        Ending::Halted => Status::EndedByModel,
        Ending::Complete { is_halting: true } if total.live_events() == 0 => Status::EndedByModel,
        _ if total.live_events() == 0 => Status::Drained,
        Ending::Complete { .. } => Status::EndTime,
        _ => Status::Interrupted,
    };
    if status == Status::Interrupted && !gvt.begins_instant() {
        caller.warn(Warning::StoppedWithinInstant { time: Time::new(gvt.time()) });
    }
    let gvt = match status {
        Status::Drained => workers.iter().map(|worker| worker.latest_commit).fold(0.0, f64::max),
        _ => gvt.time(),
    };
    decisions.record.recorder.add_rollbacks(&total);
    if let Some(last) = decisions.record.recorder.finish(total.committed) {
        caller.take(Notice::Round(Round { gvt, ..last }));
    }

    let stats = stats(&decisions, &workers, status, gvt);
    let waited = decisions.record.observer_wait;
    if shared.plan.emulation.is_none()
        && waited > NOTABLE_WAIT
        && waited.as_secs_f64() > NOTABLE_SHARE * stats.wall_seconds
    {
        caller.warn(Warning::SlowObserver { waited });
    }
    let unpinned = workers.iter().filter(|worker| worker.cpu.is_none()).count();
    if shared.plan.placement.is_some() && unpinned > 0 {
        caller.warn(Warning::NotPinned { workers: unpinned });
    }
    let stats = Stats { warnings: caller.warnings, emulation: shared.plan.emulation, ..stats };
    if let Some(error) = failure {
        return Err(error.with_stats(stats));
    }
    match gather(workers, &shared.plan.provision) {
        Ok(states) => Ok(Outcome { states, stats }),
        Err(error) => Err(error.with_stats(Stats { status: Status::Failed, ..stats })),
    }
}

fn stats<S, J>(
    decisions: &Decisions,
    workers: &[WorkerTotals<S, J>],
    status: Status,
    gvt: f64,
) -> Stats {
    let total: Tally = workers.iter().map(|worker| worker.tally).sum();
    let finished_at = workers.iter().filter_map(|worker| worker.finished_at).max();
    let wall_seconds = finished_at.map_or(0.0, |at| (at - decisions.record.started).as_secs_f64());
    let mut rollback_depth = Histogram::new();
    workers.iter().for_each(|worker| rollback_depth.merge(&worker.rollback_depth));

    Stats {
        status,
        digest: Digest(total.digest),
        final_gvt: gvt,
        events_committed: total.committed,
        events_processed: total.executed,
        events_rolled_back: total.rolled_back,
        events_speculative: total.speculative,
        events_remote: total.remote,
        efficiency: ratio(total.committed as f64, total.executed as f64),
        wall_seconds,
        event_rate: ratio(total.committed as f64, wall_seconds),
        gvt_rounds: decisions.record.recorder.rounds,
        gvt_rounds_synchronous: decisions.record.recorder.synchronous_rounds,
        lvt_disparity_mean: decisions.record.recorder.mean_disparity(),
        rollbacks_primary: total.primary_rollbacks,
        rollbacks_secondary: total.secondary_rollbacks,
        anti_messages: total.anti_messages,
        lps_migrated: total.migrated,
        peak_memory_bytes: memory::peak_resident(),
        round_latency_seconds: decisions.record.recorder.latency(),
        rollback_depth: rollback_depth.percentiles(1.0),
        lvt_disparity: decisions.record.recorder.disparity(),
        tuning: decisions.tuner.as_ref().map(|tuner| tuner.summary()),
        emulation: None,
        declared_work: total.work,
        workers: workers.iter().map(worker_stats).collect(),
        warnings: Vec::new(),
    }
}

fn worker_stats<S, J>(worker: &WorkerTotals<S, J>) -> WorkerStats {
    let tally = &worker.tally;
    WorkerStats {
        cpu: worker.cpu,
        lps: worker.lps.len(),
        events_committed: tally.committed,
        events_processed: tally.executed,
        events_rolled_back: tally.rolled_back,
        events_remote: tally.remote,
        rollbacks_primary: tally.primary_rollbacks,
        rollbacks_secondary: tally.secondary_rollbacks,
        anti_messages: tally.anti_messages,
        seconds: worker.seconds,
        saving_seconds: tally.saving_nanos as f64 / 1e9,
        restoring_seconds: tally.restoring_nanos as f64 / 1e9,
    }
}
