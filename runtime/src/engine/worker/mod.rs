//! A worker: a partition, with the mail and history that let it run beside others.

mod cancelled;
mod execute;
mod history;
mod rollback;
mod rounds;

use std::time::Instant;

use super::crew::{Crew, Message};
use super::halts::Halts;
use super::ledger::Verdict;
use super::partition::Partition;
use super::saving::Saver;
use super::summary::Harvest;
use crate::event::{AntiMessage, Event, Key};
use crate::gvt::Aborted;
use crate::mailbox::Post;
use crate::metrics::{Activity, Histogram, Stopwatch};
use crate::model::Model;
use cancelled::Cancelled;
use history::History;

/// The most executions a worker keeps uncommitted, however much memory there is. It bounds the
/// time that undoing them all can take.
const MOST_UNCOMMITTED: u64 = 1 << 20;

/// A send that the breathing engine keeps back until its parent is committed.
pub(super) struct Held<P> {
    pub parent: Key,
    pub owner: usize,
    pub event: Event<P>,
}

pub(super) struct Worker<'a, M: Model, S: Saver<M>> {
    pub crew: &'a Crew<'a, M, S>,
    pub id: usize,
    pub part: Partition<'a, M, S::Journal>,
    pub post: Post<'a, Message<M::Event>>,
    pub saver: S,
    pub halts: Halts,
    pub verdict: Verdict,
    pub watch: Stopwatch,
    pub held: Vec<Held<M::Event>>,
    /// The least key in `held`.
    pub horizon: Key,
    /// Commits that the sequential engine has made ahead of the round that will record them.
    pub early_commits: u64,
    history: History<M::Event, S::Saved>,
    cancelled: Cancelled,
    /// Anti-messages that rollbacks have produced, and that are still to be sent or applied.
    antis: Vec<AntiMessage>,
    /// The latest time ever executed. An event after it cannot be a straggler.
    high_water: u64,
    rollback_depth: Histogram,
    joined_at: Instant,
}

impl<'a, M: Model, S: Saver<M>> Worker<'a, M, S> {
    /// Sets the worker up, and returns when all are ready to execute their first event.
    pub fn start(crew: &'a Crew<'a, M, S>, id: usize) -> Result<Self, Aborted> {
        let rendezvous = &crew.control.rendezvous;
        let mut post = crew.mailboxes.post(id);
        let export = |owner, event: Event<_>| post.send(owner, event.key, Message::Event(event));
        let part =
            Partition::populate(crew.model, crew.plan, crew.directory(id), &crew.footprint, export)
                .map_err(|error| crew.fail(error));
        post.flush();
        let all_ready = rendezvous.decide(|| crew.failure().is_none())?;
        let mut part = part.ok().filter(|_| all_ready).ok_or(Aborted)?;

        post.receive(|message| {
            if let Message::Event(event) = message {
                part.pending.push(event);
            }
        });
        part.pending.retune();
        crew.ledger.file(id, rounds::opening_report(&mut part));
        rendezvous.decide(|| {
            crew.ledger.open();
            true
        })?;
        Ok(Self {
            crew,
            id,
            part,
            post,
            saver: S::default(),
            halts: Halts::new(),
            verdict: crew.ledger.verdict(id),
            watch: Stopwatch::start(),
            held: Vec::new(),
            horizon: Key::NEVER,
            early_commits: 0,
            history: History::new(),
            cancelled: Cancelled::new(),
            antis: Vec::new(),
            high_water: 0,
            rollback_depth: Histogram::new(),
            joined_at: Instant::now(),
        })
    }

    /// False once a round has ended the run.
    #[inline]
    pub fn is_running(&self) -> Result<bool, Aborted> {
        self.crew.control.rendezvous.check().map(|()| self.verdict.ending.is_none())
    }

    /// The key below which events may run, given the engine's own `window`. Whatever the window and
    /// however short memory is, the earliest event of all is below it.
    #[inline]
    pub fn limit(&self, window: Key) -> Key {
        let affordable = if self.has_spent(1) { Key::FIRST } else { window };
        affordable.max(self.verdict.gvt.next()).min(self.verdict.ceiling).min(self.halts.bound())
    }

    /// Whether the worker has spent more than one `part`th of its allowance.
    #[inline]
    pub fn has_spent(&self, part: u64) -> bool {
        let bytes = self.history.bytes(self.verdict.event_bytes) + self.saver.journal_bytes();
        bytes * part > self.verdict.allowance || self.history.len() as u64 * part > MOST_UNCOMMITTED
    }

    /// The key of the next event to execute.
    #[inline]
    pub fn next_key(&mut self) -> Key {
        while let Some(event) = self.part.pending.peek() {
            if !self.cancelled.annihilate(event) {
                return event.key;
            }
            self.part.pending.pop_below(&Key::NEVER);
        }
        Key::NEVER
    }

    pub fn harvest(mut self, cpu: Option<usize>) -> Harvest<M::State> {
        Harvest {
            finished_at: self.watch.begin(Activity::Idle),
            cpu,
            tally: self.part.tally,
            seconds: self.watch.split(&self.part.tally),
            rollback_depth: self.rollback_depth,
            latest_commit: self.part.latest_commit,
            states: self.part.lps.into_iter().map(|lp| Some(lp.state)).collect(),
        }
    }
}
