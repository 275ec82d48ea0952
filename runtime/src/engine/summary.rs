//! Puts the workers' results together once they have ended.

use super::Observer;
use super::shared::Shared;
use super::worker::WorkerTotals;
use crate::error::Error;
use crate::metrics::{Histogram, Round, Tally, ratio};
use crate::model::Model;
use crate::outcome::{Digest, Outcome, Stats, Status, WorkerStats};
use crate::placement::memory;
use crate::round::{Decisions, Ending, Next};
use crate::settings::{Plan, Warning};

pub(super) fn conclude<M: Model>(
    shared: &Shared<M>,
    mut workers: Vec<WorkerTotals<M::State>>,
    observer: Observer,
) -> Result<Outcome<M::State>, Error> {
    let mut decisions = shared.rounds.decisions();
    let ended = decisions.last.and_then(|result| match result.next {
        Next::End(ending) => Some((result.gvt.time(), ending)),
        _ => None,
    });
    let Some((gvt, ending)) = ended.filter(|_| workers.len() == shared.plan.threads) else {
        return Err(shared.failure().expect("an aborted run has a cause"));
    };
    let failure = shared.failure().or(match ending {
        Ending::OutOfMemory { needed } => {
            Some(Error::Memory { needed, limit: shared.footprint.limit(), stats: None })
        }
        _ => None,
    });

    let total: Tally = workers.iter().map(|worker| worker.tally).sum();
    let status = match ending {
        _ if failure.is_some() => Status::Failed,
        Ending::Halted => Status::EndedByModel,
        _ if total.live_events() == 0 => Status::Drained,
        Ending::Complete => Status::EndTime,
        _ => Status::Interrupted,
    };
    let gvt = match status {
        Status::Drained => workers.iter().map(|worker| worker.latest_commit).fold(0.0, f64::max),
        _ => gvt,
    };
    decisions.record.recorder.add_rollbacks(&total);
    if let (Some(last), Some(observer)) =
        (decisions.record.recorder.finish(total.committed), observer)
    {
        observer(&Round { gvt, ..last });
    }

    let stats = stats(shared.plan, &decisions, &workers, status, gvt);
    if let Some(error) = failure {
        return Err(error.with_stats(stats));
    }
    let directory = workers[0].directory;
    let states = directory.lps().map(|lp| directory.seat(lp)).map(|seat| {
        workers[seat.worker].states[seat.slot].take().expect("each LP has a seat of its own")
    });
    Ok(Outcome { states: states.collect(), stats })
}

fn stats<S>(
    plan: &Plan,
    decisions: &Decisions,
    workers: &[WorkerTotals<S>],
    status: Status,
    gvt: f64,
) -> Stats {
    let total: Tally = workers.iter().map(|worker| worker.tally).sum();
    let finished_at = workers.iter().filter_map(|worker| worker.finished_at).max();
    let wall_seconds = finished_at.map_or(0.0, |at| (at - decisions.record.started).as_secs_f64());
    let mut rollback_depth = Histogram::new();
    workers.iter().for_each(|worker| rollback_depth.merge(&worker.rollback_depth));

    let mut warnings = plan.warnings.clone();
    let unpinned = workers.iter().filter(|worker| worker.cpu.is_none()).count();
    if plan.placement.is_some() && unpinned > 0 {
        warnings.push(Warning::NotPinned { workers: unpinned });
    }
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
        workers: workers.iter().map(worker_stats).collect(),
        warnings,
    }
}

fn worker_stats<S>(worker: &WorkerTotals<S>) -> WorkerStats {
    let tally = &worker.tally;
    WorkerStats {
        cpu: worker.cpu,
        lps: worker.states.len(),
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
