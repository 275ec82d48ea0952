//! The sequential engine, which defines the right result and is the baseline for speed-up.
//!
//! The engine commits each event as it executes it, and uses no history, mail or rollback. It needs
//! no GVT, but it still has rounds, because they show progress, check the memory limit and decide
//! when the advance ends. Its inner loop is [`in_order::execute`], which a [lone
//! worker](super::alone) also uses when ticks would be too small to pay.

use crate::control::Report;
use crate::event::Key;
use crate::gvt::Aborted;
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{Saver, Shared, Worker, in_order};

/// Executes events in order until a round ends the phase.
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
        // There is no other worker to wait for, so this worker closes the round itself.
        shared.rounds.close_round(report, false);
        worker.result = shared.rounds.result();
    }
    // If a fault has ended the run, this call records the fault.
    worker.final_cutoff(shared);
    Ok(())
}
