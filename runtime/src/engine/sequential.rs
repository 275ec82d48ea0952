//! The sequential engine: the oracle, and the baseline for speed-up. A [lone worker](super::alone) borrows
//! its loop for models whose ticks would be too small to pay.
//!
//! It commits each event as it executes it, and uses no history, mail or rollback. Its rounds only
//! show progress, check the memory limit, and let the run try more workers.

use crate::control::Report;
use crate::event::Key;
use crate::gvt::Aborted;
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{Saver, Shared, Worker, in_order};

pub(super) fn run<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    shared: &Shared,
) -> Result<(), Aborted> {
    while worker.is_running(shared)? {
        worker.switch(Activity::Executing);
        let early_commits =
            in_order::execute(worker, shared).map_err(|fault| shared.abort(fault.into()))?;
        worker.join_round();
        let irreversible = if early_commits == 0 { Key::FIRST } else { in_order::reached(worker) };
        let report = Report { early_commits, irreversible, ..worker.report(shared.plan) };
        shared.rounds.close_round(report, false);
        worker.result = shared.rounds.result();
    }
    worker.final_cutoff(shared);
    Ok(())
}
