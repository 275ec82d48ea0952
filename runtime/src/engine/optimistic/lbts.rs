//! How far the slowest worker has come, and which events that makes safe.
//!
//! The floor is the greater of GVT and the last bound that the workers have exchanged. All mail from
//! before it has been posted, and all later mail is at least a lookahead above it. So once the inbox has
//! been emptied, nothing below that can be overtaken or cancelled.

use crate::control::{Next, RoundResult};
use crate::event::Key;
use crate::gvt::LbtsMember;
use crate::model::Model;
use crate::plan::Plan;
use crate::worker::{Phase, Saver, Shared, Worker};

pub(super) struct Lbts<'a> {
    pub key: Key,
    /// Events below this need nothing saved.
    pub safe: Key,
    lookahead: f64,
    exchange: Option<LbtsMember<'a>>,
}

impl<'a> Lbts<'a> {
    pub fn new(plan: &Plan, exchange: Option<LbtsMember<'a>>) -> Self {
        Self { key: Key::FIRST, safe: Key::FIRST, lookahead: plan.lookahead, exchange }
    }

    /// Takes in the latest round and exchange. The inbox must be emptied next.
    #[inline]
    pub fn raise(&mut self, result: &RoundResult) {
        let exchanged = self.exchange.as_mut().and_then(LbtsMember::poll);
        let key = exchanged.map_or(result.gvt, |bound| bound.max(result.gvt));
        if !self.key.is_below_branchless(&key) && self.key < self.safe {
            return;
        }
        self.key = key;
        // With no lookahead, `end_run` takes effect right after its event, which may be the floor's.
        let safe = if self.lookahead > 0.0 {
            key.horizon(self.lookahead)
                .min(Key::through(key.time() + result.pace.irreversible_window))
        } else {
            key.next()
        };
        self.safe = self.safe.max(safe);
    }

    /// Posts the worker's mail, and begins the next exchange if the last has ended.
    #[inline]
    pub fn publish<M: Model, S: Saver<M>>(&mut self, worker: &mut Worker<M, S>) {
        self.exchange.iter().for_each(LbtsMember::prefetch);
        worker.mailbox.flush();
        if let Some(exchange) =
            self.exchange.as_mut().filter(|exchange| exchange.promise().is_none())
        {
            // Standing at a halt's own event keeps every safe event within the halt's bound.
            let least = worker.next_key().min(worker.halts().least_cause());
            exchange.contribute(least.min(worker.mailbox.traffic.take_least_sent()));
        }
    }

    /// Whether the exchange has moved on since the last [`raise`](Self::raise).
    #[inline]
    pub fn has_news(&self) -> bool {
        self.exchange.as_ref().is_some_and(LbtsMember::has_news)
    }

    /// Whether a worker that is stuck at `next`, after so many `rounds`, should join another. It need
    /// not if an exchange can free it, unless somebody else has asked.
    #[inline]
    pub fn needs_round<M: Model, S: Saver<M>>(
        &self,
        worker: &Worker<M, S>,
        phase: &Phase,
        next: Key,
        rounds: u64,
    ) -> bool {
        self.exchange.is_none()
            || next >= worker.result.ceiling
            || worker.halts().bound() != Key::NEVER
            || phase.shared.stop.is_stopped()
            || phase.control.is_called(rounds)
    }

    /// Call right after a round. It undoes nothing that other workers may take to be final.
    pub fn release_stranded<M: Model, S: Saver<M>>(
        &self,
        worker: &mut Worker<M, S>,
        shared: &Shared,
    ) {
        let RoundResult { gvt, next, .. } = worker.result;
        let promise = self.exchange.as_ref().and_then(LbtsMember::promise).unwrap_or(gvt);
        if next == Next::Continue {
            worker.release_stranded(shared, self.key.max(gvt).max(promise));
        }
    }
}
