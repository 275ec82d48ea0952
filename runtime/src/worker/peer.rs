//! A worker with the mail and history that let it run beside others, for one phase.
//!
//! Start with [`tick`], which gives the way of an event through the other files.

use super::arrange::Arranger;
use super::base::Worker;
use super::cancelled::Cancelled;
use super::heap_changes::HeapChanges;
use super::held_sends::HeldSends;
use super::history::{History, OpenTick};
use super::in_order;
use super::partition::Partition;
use super::saving::Saver;
use super::team::{Message, Team};
use super::tick_size::TickSize;
use crate::base::LpId;
use crate::cluster::Link;
use crate::control::{Next, RoundResult};
use crate::error::Fault;
use crate::event::{AntiMessage, Event, Key};
use crate::gvt::{Aborted, deliver_all};
use crate::mailbox::Mailbox;
use crate::metrics::Meter;
use crate::model::Model;
use crate::outcome::Activity;

/// The most executions a worker keeps uncommitted, however much memory there is. It bounds the
/// time that undoing them all can take.
const MOST_UNCOMMITTED: u64 = 1 << 20;

pub(crate) struct Peer<'a, 'phase, M: Model, S: Saver<M>> {
    pub worker: Worker<'a, M, S::Journal>,
    pub team: &'phase Team<M::Event>,
    pub mailbox: Mailbox<'phase, Message<M::Event>>,
    pub(super) saver: S,
    pub(super) history: History<M::Event, S::Saved>,
    pub(super) heap_changes: HeapChanges,
    pub(super) cancelled: Cancelled,
    /// Anti-messages that rollbacks have produced, and that are still to be sent or applied.
    pub(super) antis: Vec<AntiMessage>,
    /// The LPs that late events are about to roll back, each with the key to go back to.
    pub(super) stragglers: Vec<(LpId, Key)>,
    /// Above every event ever executed speculatively. An event above it cannot be a straggler.
    pub(super) high_water: Key,
    /// Above every event executed as safe, or committed between rounds.
    pub(super) irreversible: Key,
    pub(super) restoring: Meter,
    /// The memory that the history, and all that goes with it, takes from the allowance.
    pub(super) spent_bytes: u64,

    /// The events of a tick, from when they are taken until they are arranged.
    pub(super) taken: Vec<Event<M::Event>>,
    pub(super) arranger: Arranger<M::Event>,
    /// For each event that is running, how many its LP had executed before.
    pub(super) ordinals: Vec<u32>,
    pub(super) open_tick: Option<OpenTick>,
    pub(super) tick_size: TickSize,
    /// The size of tick that the pace asks for, and the greatest size of a tie.
    pub(super) wanted_tick: usize,
    pub(super) most_tied: usize,
    /// Events on their way to the pending set that no handler has just sent: mail, and those put back.
    pub(super) arrivals: Vec<Event<M::Event>>,
    pub(super) held: Option<HeldSends<M::Event>>,

    /// The events that have been committed since the last round closed.
    pub(super) early_commits: u64,
    /// The length of the history at which to commit again before the next round.
    pub(super) next_early_commit: usize,
    /// The history's tail after the last round, and the rounds for which it has stood there.
    pub(super) tail_at_round: u32,
    pub(super) stalled_rounds: u32,
}

/// What a peer keeps over a pause. Clearing it up would take a pass over its LPs and events.
pub(crate) struct Kept<M: Model, S: Saver<M>> {
    pub saver: S,
    /// It is empty, but its positions go on, so that tags stay distinct.
    history: History<M::Event, S::Saved>,
    cancelled: Cancelled,
    tick_size: TickSize,
}

impl<M: Model, S: Saver<M>> Kept<M, S> {
    pub fn new() -> Self {
        Self {
            saver: S::default(),
            history: History::new(),
            cancelled: Cancelled::default(),
            tick_size: TickSize::new(),
        }
    }

    /// Tells the pending events whose sending has not been undone.
    pub fn survivors(&self) -> impl Fn(&Event<M::Event>) -> bool + use<M, S> {
        self.cancelled.survivors()
    }
}

impl<'a, 'phase, M: Model, S: Saver<M>> Peer<'a, 'phase, M, S> {
    pub fn new(
        worker: Worker<'a, M, S::Journal>,
        team: &'phase Team<M::Event>,
        kept: Kept<M, S>,
    ) -> Self {
        let Kept { mut saver, history, cancelled, tick_size } = kept;
        saver.observe(&worker.result, &worker.stopwatch.stamp(worker.partition.counters));
        Self {
            mailbox: team.post(worker.id),
            arranger: Arranger::new(worker.partition.lps.len(), &worker.partition.directory),
            worker,
            team,
            saver,
            history,
            heap_changes: HeapChanges::default(),
            cancelled,
            antis: Vec::new(),
            stragglers: Vec::new(),
            high_water: Key::FIRST,
            irreversible: Key::FIRST,
            restoring: if S::IS_PRICED { Meter::exact() } else { Meter::sampling() },
            spent_bytes: 0,
            taken: Vec::new(),
            ordinals: Vec::new(),
            open_tick: None,
            tick_size,
            wanted_tick: 1,
            most_tied: 1,
            arrivals: Vec::new(),
            held: None,
            early_commits: 0,
            next_early_commit: 0,
            tail_at_round: 0,
            stalled_rounds: 0,
        }
    }

    /// Ends the phase. Unless that ends the run, all go back to GVT and take in the last of the mail.
    pub fn leave(mut self, kept: &mut Kept<M, S>) -> Result<Worker<'a, M, S::Journal>, Aborted> {
        let RoundResult { gvt, next, .. } = self.worker.result;
        if next != Next::End {
            self.worker.stopwatch.switch(Activity::Gvt);
            self.close_tick();
            self.roll_back_all(gvt, true);
            self.commit_all(gvt);
            deliver_all(&self.team.control, &mut self)?;
        }
        if let Next::Migrate(_) = next {
            self.purge_cancelled();
            self.shed_journals();
        }
        self.count_overheads();
        if !matches!(next, Next::Migrate(_)) && self.worker.shared.rounds.advance.pauses {
            let Self { saver, history, cancelled, tick_size, .. } = self;
            *kept = Kept { saver, history, cancelled, tick_size };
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
        self.spent_bytes * part > self.worker.result.allowance.bytes
            || self.history.len() as u64 * part > MOST_UNCOMMITTED
    }

    /// Call it after a pass, a rollback or a commit.
    #[inline]
    pub(super) fn count_spent_bytes(&mut self) {
        self.spent_bytes = self.history.bytes()
            + self.heap_changes.bytes
            + self.worker.partition.effects.bytes()
            + self
                .worker
                .result
                .allowance
                .price_of(self.worker.partition.effects.uncommitted_outputs())
            + self.saver.journal_bytes();
    }

    /// A key that none of the worker's remaining events is below. It is the least event's key, or a little less.
    #[inline]
    pub fn next_key(&mut self) -> Key {
        let next = match self.open_tick {
            Some(tick) => tick.least,
            None => self.worker.partition.pending.lower_bound(),
        };
        next.max(self.worker.result.gvt)
    }

    /// A key above every event that the worker has executed.
    pub fn executed_bound(&self) -> Key {
        self.high_water.max(self.irreversible)
    }

    /// Runs an interval of events in the sequential engine's loop. The worker must have no peers, and no
    /// event left below its [`executed_bound`](Self::executed_bound).
    pub fn execute_in_order(&mut self) -> Result<(), Fault> {
        let committed = self.worker.partition.counters.committed;
        self.close_tick();
        if self.history.len() > 0 {
            self.commit_all(self.executed_bound());
        }
        self.purge_cancelled();
        self.shed_journals();
        self.worker.partition.pending.take_in_order();
        if in_order::execute(&mut self.worker)? > 0 {
            self.irreversible = self.executed_bound().max(in_order::reached(&self.worker));
        }
        self.early_commits += self.worker.partition.counters.committed - committed;
        self.count_spent_bytes();
        Ok(())
    }

    /// Frees every checkpoint that no uncommitted event needs.
    pub(super) fn shed_journals(&mut self) {
        if self.saver.journal_bytes() > 0 {
            let Partition { model, lps, .. } = &mut self.worker.partition;
            lps.iter_mut().for_each(|lp| self.saver.shed(*model, &mut lp.journal));
        }
    }

    /// Moves the time spent on saving and restoring into the tally.
    pub(super) fn count_overheads(&mut self) {
        self.worker.partition.counters.saving_nanos += self.saver.take_nanos();
        self.worker.partition.counters.restoring_nanos += self.restoring.take_nanos();
    }
}
