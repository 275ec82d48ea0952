//! Runs ahead with the LPs whose states are worth saving, and lets the others wait until they are safe.
//!
//! An event that has to wait is *deferred*: it goes back from its tick to the pending set. Taking a tick
//! only to put it back is a waste, so after one that ran nothing the worker rests from speculating.

use super::lbts::Lbts;
use crate::event::Key;
use crate::model::Model;
use crate::plan::Plan;
use crate::settings::Throttle;
use crate::worker::{DeferralRule, Quota, Saver, Shared, Worker};

/// The events that a tick may always defer in search of one to run.
const LEAST_DEFERRED: usize = 2;
/// The most chances to speculate that go unused after ticks that ran nothing.
const MOST_SKIPPED: u32 = 256;

pub(super) struct Speculation {
    deferral: DeferralRule,
    /// The next event and the floor, when the last try ran nothing.
    in_vain: Option<(Key, Key)>,
    /// The chances to leave unused, and those that have been.
    to_skip: u32,
    skipped: u32,
}

impl Speculation {
    pub fn new(plan: &Plan) -> Self {
        // A throttle that the user has fixed is obeyed, whatever saving costs.
        let minds_price = plan.throttle == Throttle::Adaptive;
        let deferral =
            DeferralRule { minds_price, most_deferred: LEAST_DEFERRED, ..DeferralRule::none() };
        Self { deferral, in_vain: None, to_skip: 0, skipped: 0 }
    }

    /// Whether the last speculative tick ran all its events. It is then no loss to speculate on a few safe ones.
    #[inline]
    pub fn is_flowing(&self) -> bool {
        self.deferral.deferred == 0
    }

    /// Whether another try would only find again that its events are to wait.
    #[inline]
    pub fn is_in_vain(&self, next: Key, lbts: &Lbts) -> bool {
        self.in_vain == Some((next, lbts.key))
    }

    /// Runs a tick below `limit`, and returns as [`Worker::speculate`] does.
    #[inline]
    pub fn execute<M: Model, S: Saver<M>>(
        &mut self,
        worker: &mut Worker<M, S>,
        shared: &Shared,
        lbts: &Lbts,
        limit: Key,
        quota: Quota,
    ) -> Option<u64> {
        let mut executed = None;
        if !S::IS_PRICED {
            executed = worker.speculate(shared, limit, quota, &mut self.deferral);
        } else if self.skipped < self.to_skip {
            self.skipped += 1;
        } else {
            let deferral = &mut self.deferral;
            (deferral.origin, deferral.deferred) = (lbts.key.time(), 0);
            deferral.per_window = 1.0 / (limit.time() - deferral.origin);
            executed = worker.speculate(shared, limit, quota, deferral);
            if let Some(count @ 1..) = executed {
                // Running ahead of many that wait would only invite their children as stragglers.
                deferral.most_deferred =
                    (deferral.most_deferred + 1).min(LEAST_DEFERRED + count as usize / 2);
                self.to_skip = 0;
            } else if deferral.deferred > 0 {
                (self.to_skip, self.skipped) = ((2 * self.to_skip + 1).min(MOST_SKIPPED), 0);
                deferral.most_deferred = (deferral.most_deferred / 2).max(LEAST_DEFERRED);
            }
        }
        let is_in_vain = executed.is_none_or(|count| count == 0 && !self.is_flowing());
        self.in_vain = is_in_vain.then(|| (worker.next_key(), lbts.key));
        executed
    }
}
