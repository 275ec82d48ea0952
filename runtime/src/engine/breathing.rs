//! Breathing Time Buckets: speculation that never leaves the worker.
//!
//! In a superstep each worker executes up to the event horizon, which is the earliest event sent to
//! another worker, and holds those sends. At the barrier the least horizon becomes GVT. Work beyond
//! it is undone, and only the sends of committed events go out, so none is ever cancelled. A child's
//! key is above its parent's even with no delay, so every superstep commits something.
//!
//! The events that are safe run with nothing saved. Any other event whose state
//! is too dear to save, or does not fit, is a horizon too.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;

use crate::control::RoundResult;
use crate::event::Key;
use crate::gvt::{Aborted, ByNode, Step, Tree, barrier_round};
use crate::model::Model;
use crate::outcome::Activity;
use crate::worker::{DeferralRule, Phase, Quota, Saver, Worker};

/// The time of the least send that any worker below each node holds in this superstep. Sharing it only
/// saves wasted work, so Relaxed is enough.
pub(crate) struct Horizon(ByNode<AtomicF64>);

impl Horizon {
    pub fn new(tree: &Tree) -> Self {
        Self(tree.for_nodes(|| AtomicF64::new(f64::INFINITY)))
    }

    /// Takes in the time of a worker's least send, and returns the least that is known.
    fn share(&self, tree: &Tree, worker: usize, time: f64) -> f64 {
        let at = |node| self.0[node].read().load(Ordering::Relaxed);
        let known = at(tree.root());
        if time < known {
            for node in tree.above(worker) {
                if at(node) <= time
                    || self.0[node].update().fetch_min(time, Ordering::Relaxed) <= time
                {
                    break;
                }
            }
        }
        known
    }
}

pub(super) fn run<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    phase: &Phase,
    horizon: &Horizon,
) -> Result<(), Aborted> {
    let Phase { shared, control, .. } = phase;
    while worker.is_running(shared)? {
        worker.switch(Activity::Executing);
        worker.plan_ticks();
        worker.receive_mail();
        worker.hold_sends();
        execute_to_horizon(worker, phase, horizon);
        worker.join_round();
        let least_held = worker.least_held();
        barrier_round(control, &mut worker.in_round(phase), least_held)?;

        worker.roll_back_beyond(worker.result.gvt);
        worker.release_sends();
        control.barrier.combine(worker.id, 0, |step| {
            if let Step::Complete(node) = step {
                horizon.0[node].write().store(f64::INFINITY, Ordering::Relaxed);
            }
            true
        })?;
    }
    Ok(())
}

fn execute_to_horizon<M: Model, S: Saver<M>>(
    worker: &mut Worker<M, S>,
    phase: &Phase,
    horizon: &Horizon,
) {
    let (RoundResult { gvt, pace, .. }, mut executed) = (worker.result, 0);
    let (shared, lookahead) = (phase.shared, phase.shared.plan.lookahead);
    let safe = if lookahead > 0.0 { gvt.horizon(lookahead) } else { gvt.next() };
    // Every event counts as being at the top of the window, and the first that has to wait is a horizon.
    let mut deferral = DeferralRule {
        minds_price: true,
        per_window: f64::INFINITY,
        most_deferred: 1,
        ..DeferralRule::none()
    };
    while executed < pace.interval && deferral.deferred == 0 && !worker.must_yield(shared) {
        let least_held = worker.least_held();
        let known = horizon.share(phase.control.tree(), worker.id, least_held.time());
        let limit = worker.limit(shared, least_held.min(Key::through(known)));
        // Safe events go first. A speculative tick may leave out the earliest event and then be undone.
        let safely = match worker.next_key() < safe {
            true => worker.run_safely(shared, limit.min(safe), Quota::Usual, true),
            false => None,
        };
        match safely.or_else(|| worker.speculate(shared, limit, Quota::Usual, &mut deferral)) {
            Some(count) => executed += count,
            None => break,
        }
    }
}
