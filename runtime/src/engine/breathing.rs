//! Breathing Time Buckets: speculation that never leaves the worker.
//!
//! In a superstep each worker executes up to the event horizon, which is the earliest event sent to
//! another worker, and holds those sends. At the barrier the least horizon becomes GVT. Work beyond
//! it is undone, and only the sends of committed events go out, so none is ever cancelled. A child's
//! key is above its parent's even with no delay, so every superstep commits something.

use std::sync::atomic::Ordering;

use super::crew::Message;
use super::saving::Saver;
use super::worker::Worker;
use crate::event::Key;
use crate::gvt::{Aborted, barrier_round};
use crate::metrics::Activity;
use crate::model::Model;

pub(super) fn run<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) -> Result<(), Aborted> {
    let crew = worker.crew;
    while worker.is_running()? {
        worker.watch.switch(Activity::Executing);
        worker.receive_mail();
        execute_to_horizon(worker);
        worker.join_round();
        let horizon = worker.horizon;
        barrier_round(&crew.control, worker, horizon)?;

        let gvt = worker.verdict.gvt;
        worker.roll_back_all(gvt, false);
        for held in worker.held.drain(..).filter(|held| held.parent < gvt) {
            worker.post.send(held.owner, held.event.key, Message::Event(held.event));
        }
        worker.post.flush();
        worker.horizon = Key::NEVER;
        crew.control.rendezvous.decide(|| {
            crew.horizon.store(f64::INFINITY, Ordering::Relaxed);
            true
        })?;
    }
    Ok(())
}

/// Workers share their horizons as they go. That only saves wasted work, so Relaxed is enough.
fn execute_to_horizon<M: Model, S: Saver<M>>(worker: &mut Worker<M, S>) {
    let (shared, pace) = (&worker.crew.horizon, worker.verdict.pace);
    let mut executed = 0;
    while executed < pace.interval {
        let mut known = shared.load(Ordering::Relaxed);
        if worker.horizon.time() < known {
            known = shared.fetch_min(worker.horizon.time(), Ordering::Relaxed);
        }
        let limit = worker.limit(worker.horizon.min(Key::through(known)));
        match worker.execute_batch::<true>(limit, pace.batch) {
            0 => break,
            batch => executed += batch,
        }
    }
}
