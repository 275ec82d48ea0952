//! Runs ahead with the LPs whose states are worth saving, and lets the events of other LPs wait
//! until they are safe.
//!
//! An event that has to wait is *deferred*: it goes back from its tick to the pending set. Taking a
//! tick only to put it back is a waste. So after a tick that has deferred events and run none, the
//! worker skips some chances to speculate, and it skips twice as many each time that happens.

use super::lbts::Lbts;
use crate::event::Key;
use crate::model::Model;
use crate::plan::Plan;
use crate::settings::Throttle;
use crate::worker::{DeferralRule, Quota, Saver, Shared, Worker};

/// The number of events that a tick may always defer while it looks for an event to run.
const LEAST_DEFERRED: usize = 2;
/// The most chances to speculate that the worker skips in a row.
const MOST_SKIPPED: u32 = 256;

/// What one worker remembers about its recent attempts to speculate.
pub(super) struct Speculation {
    deferral: DeferralRule,
    /// If the last attempt ran nothing, this has the worker's next key and its LBTS at that time.
    in_vain: Option<(Key, Key)>,
    /// The number of chances to skip before the next attempt.
    to_skip: u32,
    /// How many of those chances have been skipped so far.
    skipped: u32,
}

impl Speculation {
    pub fn new(plan: &Plan) -> Self {
        // A throttle that the user has fixed is obeyed, whatever saving costs.
        let considers_price = plan.throttle == Throttle::Adaptive;
        let deferral =
            DeferralRule { considers_price, most_deferred: LEAST_DEFERRED, ..DeferralRule::none() };
        Self { deferral, in_vain: None, to_skip: 0, skipped: 0 }
    }

    /// Whether the last speculative tick deferred no event. If so, it does no harm to include a few
    /// safe events in the next speculative tick.
    #[inline]
    pub fn is_flowing(&self) -> bool {
        self.deferral.deferred == 0
    }

    /// Whether the last attempt ran nothing, and neither the `next` event nor LBTS has changed
    /// since. Another attempt would then only defer the same events again.
    #[inline]
    pub fn is_in_vain(&self, next: Key, lbts: &Lbts) -> bool {
        self.in_vain == Some((next, lbts.key))
    }

    /// Tries to run a speculative tick below `limit`. Returns the number of events that it has
    /// executed, or `None` if it has found no tick to take or has skipped this chance.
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
                // The limit on deferred events stays near half the number that ran. Each deferred
                // event may later send a straggler to the LPs that have run ahead of it.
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
