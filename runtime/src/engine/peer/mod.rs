//! A worker with the mail and history that let it run beside others, for one leg.

mod cancelled;
mod execute;
mod growths;
mod history;
mod rollback;
mod rounds;

use super::saving::Saver;
use super::team::{Message, Team};
use super::worker::Worker;
use crate::cluster::Link;
use crate::event::{AntiMessage, Event, Key};
use crate::gvt::{Aborted, deliver_all};
use crate::mailbox::Post;
use crate::metrics::{Activity, Meter};
use crate::model::Model;
use crate::round::{Next, RoundResult};
use cancelled::Cancelled;
pub(super) use execute::{Policy, Safe};
use growths::Growths;
use history::History;

/// The most executions a worker keeps uncommitted, however much memory there is. It bounds the
/// time that undoing them all can take.
const MOST_UNCOMMITTED: u64 = 1 << 20;

pub(super) struct Peer<'a, 'leg, M: Model, S: Saver<M>> {
    pub worker: Worker<'a, M, S::Journal>,
    pub team: &'leg Team<M::Event>,
    pub post: Post<'leg, Message<M::Event>>,
    saver: S,
    history: History<M::Event, S::Saved>,
    growths: Growths,
    cancelled: Cancelled,
    /// Anti-messages that rollbacks have produced, and that are still to be sent or applied.
    antis: Vec<AntiMessage>,
    /// The greatest key ever executed speculatively. An event above it cannot be a straggler.
    high_water: Key,
    /// Above every event executed as safe.
    irreversible: Key,
    restoring: Meter,
}

/// What a peer keeps over a pause. Clearing it up would take a pass over its LPs and events.
pub(super) struct Kept<M: Model, S: Saver<M>> {
    pub saver: S,
    /// It is empty, but its positions go on, so that tags stay distinct.
    history: History<M::Event, S::Saved>,
    cancelled: Cancelled,
}

impl<M: Model, S: Saver<M>> Kept<M, S> {
    pub fn new() -> Self {
        Self { saver: S::default(), history: History::new(), cancelled: Cancelled::new() }
    }

    /// Tells the pending events whose sending has not been undone.
    pub fn survivors(&self) -> impl Fn(&Event<M::Event>) -> bool + use<M, S> {
        self.cancelled.survivors()
    }
}

impl<'a, 'leg, M: Model, S: Saver<M>> Peer<'a, 'leg, M, S> {
    pub fn new(
        worker: Worker<'a, M, S::Journal>,
        team: &'leg Team<M::Event>,
        kept: Kept<M, S>,
    ) -> Self {
        let Kept { mut saver, history, cancelled } = kept;
        saver.observe(&worker.result, &worker.watch.stamp(worker.part.tally));
        Self {
            post: team.post(worker.id),
            worker,
            team,
            saver,
            history,
            growths: Growths::default(),
            cancelled,
            antis: Vec::new(),
            high_water: Key::FIRST,
            irreversible: Key::FIRST,
            restoring: if S::IS_PRICED { Meter::exact() } else { Meter::sampling() },
        }
    }

    /// Ends the leg. Unless that ends the run, all go back to GVT and take in the last of the mail.
    pub fn leave(mut self, kept: &mut Kept<M, S>) -> Result<Worker<'a, M, S::Journal>, Aborted> {
        let RoundResult { gvt, next, .. } = self.worker.result;
        if next != Next::End {
            self.worker.watch.switch(Activity::Gvt);
            self.roll_back_all(gvt, true);
            self.commit_below(gvt);
            deliver_all(&self.team.control, &mut self)?;
        }
        if let Next::Migrate(_) = next {
            self.purge_cancelled();
            self.shed_journals();
        }
        self.count_overheads();
        if !matches!(next, Next::Migrate(_)) && self.worker.shared.rounds.stretch.pauses {
            *kept = Kept { saver: self.saver, history: self.history, cancelled: self.cancelled };
        }
        Ok(self.worker)
    }

    /// The key below which events may run, given the engine's own `window`. Whatever the window and
    /// however short memory is, the earliest event of all is below it.
    #[inline(always)]
    pub fn limit(&self, window: Key) -> Key {
        let is_congested =
            self.worker.shared.rounds.link.as_deref().is_some_and(Link::is_congested);
        let affordable = if self.has_spent(1) || is_congested { Key::FIRST } else { window };
        affordable.max(self.worker.result.gvt.next()).min(self.worker.ceiling())
    }

    /// Whether the worker has spent more than one `part`th of its allowance.
    #[inline]
    pub fn has_spent(&self, part: u64) -> bool {
        let allowance = self.worker.result.allowance;
        let bytes = self.history.bytes(allowance.event_bytes)
            + self.growths.bytes
            + self.worker.part.effects.bytes()
            + self.saver.journal_bytes();
        bytes * part > allowance.bytes || self.history.len() as u64 * part > MOST_UNCOMMITTED
    }

    /// The key of the next event to execute.
    #[inline]
    pub fn next_key(&mut self) -> Key {
        let pending = &mut self.worker.part.pending;
        while let Some(event) = pending.peek() {
            if !self.cancelled.annihilate(event) {
                return event.key;
            }
            pending.pop_below(&Key::NEVER, drop);
        }
        Key::NEVER
    }

    /// Frees every checkpoint that no uncommitted event needs.
    fn shed_journals(&mut self) {
        if self.saver.journal_bytes() > 0 {
            self.worker.part.lps.iter_mut().for_each(|lp| self.saver.shed(&mut lp.journal));
        }
    }

    /// Moves the time spent on saving and restoring into the tally.
    fn count_overheads(&mut self) {
        self.worker.part.tally.saving_nanos += self.saver.take_nanos();
        self.worker.part.tally.restoring_nanos += self.restoring.take_nanos();
    }
}
