//! Runs ahead with the LPs whose states are worth saving, and lets the others wait until they are safe.

use super::floor::Floor;
use crate::engine::lp::Lp;
use crate::engine::peer::{Peer, Policy};
use crate::engine::saving::Saver;
use crate::event::{Event, Key};
use crate::model::Model;
use crate::plan::Plan;
use crate::settings::Throttle;

/// The events that a batch may always pass over in search of one to run.
const LEAST_DEFERRED: usize = 2;
/// The most batches that go without a search after some have found nothing.
const LONGEST_REST: u32 = 64;

pub(super) struct Speculation<P> {
    /// A throttle that the user has fixed is obeyed, whatever saving costs.
    minds_price: bool,
    /// The floor's time, and the reciprocal of the window above it.
    origin: f64,
    per_window: f64,
    deferred: Vec<Event<P>>,
    most_deferred: usize,
    /// The next event and the floor, when the last batch ran nothing.
    in_vain: Option<(Key, Key)>,
    /// The batches to go without a search, and those that have.
    rest: u32,
    rested: u32,
}

impl<P> Speculation<P> {
    pub fn new(plan: &Plan) -> Self {
        Self {
            minds_price: plan.throttle == Throttle::Adaptive,
            origin: 0.0,
            per_window: 0.0,
            deferred: Vec::new(),
            most_deferred: LEAST_DEFERRED,
            in_vain: None,
            rest: 0,
            rested: 0,
        }
    }

    /// Whether a batch would only find again that its events are to wait.
    #[inline]
    pub fn is_in_vain(&self, next: Key, floor: &Floor) -> bool {
        self.in_vain == Some((next, floor.key))
    }

    /// Executes up to `batch` events below `limit`, and returns how many.
    #[inline]
    pub fn execute<M: Model<Event = P>, S: Saver<M>>(
        &mut self,
        peer: &mut Peer<M, S>,
        floor: &Floor,
        limit: Key,
        batch: u64,
    ) -> u64 {
        // A safe event may have raised a halt, or sent so much that the batch was cut short.
        let limit = limit.min(peer.worker.halts().bound());
        if !S::IS_PRICED {
            return peer.execute_batch(self, limit, batch);
        } else if peer.next_key() < floor.safe {
            return 0;
        }
        let mut executed = 0;
        if self.rested < self.rest {
            self.rested += 1;
        } else {
            (self.origin, self.per_window) =
                (floor.key.time(), 1.0 / (limit.time() - floor.key.time()));
            executed = peer.execute_batch(self, limit, batch);
            if executed > 0 {
                // Running ahead of many that wait would only invite their children as stragglers.
                self.most_deferred =
                    (self.most_deferred + 1).min(LEAST_DEFERRED + executed as usize / 2);
                self.rest = 0;
            } else if !self.deferred.is_empty() {
                (self.rest, self.rested) = ((2 * self.rest + 1).min(LONGEST_REST), 0);
                self.most_deferred = (self.most_deferred / 2).max(LEAST_DEFERRED);
            }
            self.deferred.drain(..).for_each(|event| peer.worker.part.pending.push(event));
        }
        self.in_vain = (executed == 0).then(|| (peer.next_key(), floor.key));
        executed
    }
}

impl<M: Model, S: Saver<M>> Policy<M, S> for Speculation<M::Event> {
    const SAVES: bool = true;

    #[inline(always)]
    fn admit(
        &mut self,
        model: &M,
        saver: &S,
        lp: &Lp<M::State, S::Journal>,
        event: Event<M::Event>,
        limit: &mut Key,
    ) -> Option<Event<M::Event>> {
        let reach = ((event.key.time() - self.origin) * self.per_window).min(1.0);
        // An LP's later events must wait with its first.
        if (!self.minds_price || saver.is_worth_saving(lp, reach))
            && saver.can_save(model, lp)
            && !self.deferred.iter().any(|first| first.to == event.to)
        {
            return Some(event);
        }
        self.deferred.push(event);
        if self.deferred.len() >= self.most_deferred {
            *limit = Key::FIRST;
        }
        None
    }
}
