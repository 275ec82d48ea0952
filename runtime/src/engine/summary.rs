//! Puts the workers' results together once they have ended.

use std::time::Instant;

use super::Observer;
use super::crew::Crew;
use super::ledger::{Books, Ending};
use super::saving::Saver;
use crate::error::Error;
use crate::metrics::{Histogram, Round, Tally, TimeSplit, ratio};
use crate::model::Model;
use crate::outcome::{Digest, Outcome, Stats, Status, WorkerStats};
use crate::placement::memory;
use crate::settings::{Plan, Warning};
use crate::sync::lock;

/// What a worker leaves behind.
pub(super) struct Harvest<S> {
    /// By slot.
    pub states: Vec<Option<S>>,
    pub cpu: Option<usize>,
    pub tally: Tally,
    pub seconds: TimeSplit,
    pub rollback_depth: Histogram,
    pub latest_commit: f64,
    pub finished_at: Instant,
}

pub(super) fn conclude<M: Model, S: Saver<M>>(
    crew: &Crew<M, S>,
    mut harvests: Vec<Harvest<M::State>>,
    observer: Observer,
) -> Result<Outcome<M::State>, Error> {
    let mut books = lock(&crew.ledger.books);
    let ended = books.last.and_then(|verdict| Some((verdict.gvt.time(), verdict.ending?)));
    let Some((gvt, ending)) = ended.filter(|_| harvests.len() == crew.plan.threads) else {
        return Err(crew.failure().expect("an aborted run has a cause"));
    };
    let failure = crew.failure().or(match ending {
        Ending::OutOfMemory { needed } => {
            Some(Error::Memory { needed, limit: crew.footprint.limit(), stats: None })
        }
        _ => None,
    });

    let total: Tally = harvests.iter().map(|harvest| harvest.tally).sum();
    let status = match ending {
        _ if failure.is_some() => Status::Failed,
        Ending::Halted => Status::EndedByModel,
        _ if total.live_events() == 0 => Status::Drained,
        Ending::Complete => Status::EndTime,
        _ => Status::Interrupted,
    };
    let gvt = match status {
        Status::Drained => harvests.iter().map(|harvest| harvest.latest_commit).fold(0.0, f64::max),
        _ => gvt,
    };
    books.recorder.add_rollbacks(&total);
    if let (Some(last), Some(observer)) = (books.recorder.finish(total.committed), observer) {
        observer(&Round { gvt, ..last });
    }

    let stats = stats(crew.plan, &books, &harvests, status, gvt);
    if let Some(error) = failure {
        return Err(error.with_stats(stats));
    }
    let directory = crew.directory(0);
    let states = directory.lps().map(|lp| directory.seat(lp)).map(|seat| {
        harvests[seat.worker].states[seat.slot].take().expect("each LP has a seat of its own")
    });
    Ok(Outcome { states: states.collect(), stats })
}

fn stats<S>(
    plan: &Plan,
    books: &Books,
    harvests: &[Harvest<S>],
    status: Status,
    gvt: f64,
) -> Stats {
    let total: Tally = harvests.iter().map(|harvest| harvest.tally).sum();
    let finished_at = harvests.iter().map(|harvest| harvest.finished_at).max();
    let wall_seconds = finished_at.map_or(0.0, |at| (at - books.started).as_secs_f64());
    let mut rollback_depth = Histogram::new();
    harvests.iter().for_each(|harvest| rollback_depth.merge(&harvest.rollback_depth));

    let mut warnings = plan.warnings.clone();
    let unpinned = harvests.iter().filter(|harvest| harvest.cpu.is_none()).count();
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
        events_remote: total.remote,
        efficiency: ratio(total.committed as f64, total.executed as f64),
        wall_seconds,
        event_rate: ratio(total.committed as f64, wall_seconds),
        gvt_rounds: books.recorder.rounds,
        gvt_rounds_synchronous: books.recorder.synchronous_rounds,
        lvt_disparity_mean: books.recorder.mean_disparity(),
        rollbacks_primary: total.primary_rollbacks,
        rollbacks_secondary: total.secondary_rollbacks,
        anti_messages: total.anti_messages,
        lps_migrated: total.migrated,
        peak_memory_bytes: memory::peak_resident(),
        round_latency_seconds: books.recorder.latency(),
        rollback_depth: rollback_depth.percentiles(1.0),
        lvt_disparity: books.recorder.disparity(),
        workers: harvests.iter().map(worker_stats).collect(),
        warnings,
    }
}

fn worker_stats<S>(harvest: &Harvest<S>) -> WorkerStats {
    let tally = &harvest.tally;
    WorkerStats {
        cpu: harvest.cpu,
        lps: harvest.states.len(),
        events_committed: tally.committed,
        events_processed: tally.executed,
        events_rolled_back: tally.rolled_back,
        events_remote: tally.remote,
        rollbacks_primary: tally.primary_rollbacks,
        rollbacks_secondary: tally.secondary_rollbacks,
        anti_messages: tally.anti_messages,
        seconds: harvest.seconds,
    }
}
