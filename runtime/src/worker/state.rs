//! The [`Worker`] struct, and the limits on which events it may execute.
//!
//! A worker is one struct for the whole run. It owns its LPs, their pending events, its history and
//! its mailbox. It is created on the thread that runs it, so that all this memory is on that
//! thread's NUMA node. The worker borrows only the model. Whatever the workers share is passed to
//! its methods as an argument.

use std::sync::Arc;
use std::time::Duration;

use super::arrange::Arranger;
use super::bundle::BundleStore;
use super::cancelled::Cancelled;
use super::halts::Halts;
use super::heap_changes::HeapChanges;
use super::held_memory::HeldMemory;
use super::held_sends::HeldSends;
use super::history::{History, OpenTick};
use super::meters::Meters;
use super::partition::Partition;
use super::saving::Saver;
use super::shared::Shared;
use super::tick_size::TickSize;
use crate::base::LpId;
use crate::control::{Next, RankLink, RoundResult};
use crate::event::{AntiMessage, Event, Key};
use crate::gvt::Aborted;
use crate::machine;
use crate::mailbox::{AddressBook, Mailbox};
use crate::metrics::Meter;
use crate::model::Model;
use crate::outcome::Activity;

/// The most executions that a worker keeps uncommitted, however much memory there is. The limit
/// bounds the time that undoing them all can take.
const MOST_UNCOMMITTED: u64 = 1 << 20;
/// While a stop is under way, a worker executes for this long, plus at most one more handler,
/// before it joins a round.
const STOPPING_SLICE: Duration = Duration::from_micros(200);

/// What workers mail to each other.
pub(crate) enum Message<P> {
    Event(Event<P>),
    Anti(AntiMessage),
}

/// The owner of some LPs and of their events. `S` is the way in which it saves their states.
///
/// The alignment keeps two workers from sharing a cache line.
#[repr(align(128))]
pub(crate) struct Worker<'m, M: Model, S: Saver<M>> {
    /// The worker's number among the workers of its rank.
    pub id: usize,
    pub partition: Partition<'m, M, S::Journal>,
    pub mailbox: Mailbox<'m, Message<M::Event>>,
    /// The result of the latest round.
    pub result: RoundResult,
    pub meters: Meters,
    pub(super) held_memory: HeldMemory,
    /// Where LPs wait during a migration. All the workers of the rank share this store.
    pub(super) bundles: Arc<BundleStore<M, S::Journal>>,

    // What it takes to undo events.
    pub(super) saver: S,
    pub(super) history: History<M::Event, S::Saved>,
    pub(super) heap_changes: HeapChanges,
    pub(super) cancelled: Cancelled,
    /// Anti-messages that rollbacks have produced, and that are still to be sent or applied.
    pub(super) antis: Vec<AntiMessage>,
    /// The LPs that stragglers are about to roll back, each with its straggler's key.
    pub(super) stragglers: Vec<(LpId, Key)>,
    /// A key above every event that the worker has executed speculatively in this phase. An
    /// arriving event above this key cannot be a straggler.
    pub(super) high_water: Key,
    /// A key above every event that the worker has executed as safe in this phase, or has committed
    /// between rounds. The worker cannot roll back to below this key.
    pub(super) irreversible: Key,
    /// Measures the time that rollbacks take.
    pub(super) restoring: Meter,
    /// How much of the allowance is taken up by the history, the journals and the uncommitted
    /// effects. [`count_spent_bytes`](Self::count_spent_bytes) brings it up to date.
    pub(super) spent_bytes: u64,

    // What it takes to run a tick.
    /// The events of a tick, from when they leave the pending set until they are arranged. At other
    /// times the vector is empty, and serves as scratch space.
    pub(super) taken: Vec<Event<M::Event>>,
    pub(super) arranger: Arranger<M::Event>,
    /// For each event in the current call of the handler loop, the number of events that its LP had
    /// executed before it. The digest needs these numbers.
    pub(super) ordinals: Vec<u32>,
    /// The tick that has been taken, while some of its events have yet to run.
    pub(super) open_tick: Option<OpenTick>,
    pub(super) tick_size: TickSize,
    /// The number of events in a tick that the pace asks for. `tick_size` may allow fewer.
    pub(super) wanted_tick: usize,
    /// The most events of one time and depth that may run as one tick.
    pub(super) most_tied: usize,
    /// Events that are about to be filed in the pending set, and that no handler has just sent.
    /// They have come by mail, or have been put back from a tick.
    pub(super) arrivals: Vec<Event<M::Event>>,
    /// The sends for other workers, while the breathing engine holds them back.
    pub(super) held: Option<HeldSends<M::Event>>,

    // What it takes to commit.
    /// The events that have been committed since the last round closed.
    pub(super) early_commits: u64,
    /// The length of the history at which the worker next commits without waiting for a round.
    pub(super) next_early_commit: usize,
    /// The position of the history's tail after the last round.
    pub(super) tail_at_round: u32,
    /// The number of rounds in a row in which the history was not empty and its tail did not move.
    pub(super) stalled_rounds: u32,
}

impl<'m, M: Model, S: Saver<M>> Worker<'m, M, S> {
    /// Creates a worker. Call it on the thread that will run the worker.
    pub fn new(
        id: usize,
        partition: Partition<'m, M, S::Journal>,
        addresses: &Arc<AddressBook<Message<M::Event>>>,
        bundles: &Arc<BundleStore<M, S::Journal>>,
    ) -> Self {
        Self {
            id,
            arranger: Arranger::new(0, &partition.directory),
            partition,
            mailbox: Mailbox::open(addresses, id),
            result: RoundResult::none(),
            meters: Meters::new(),
            held_memory: HeldMemory::default(),
            bundles: Arc::clone(bundles),
            saver: S::default(),
            history: History::new(),
            heap_changes: HeapChanges::default(),
            cancelled: Cancelled::default(),
            antis: Vec::new(),
            stragglers: Vec::new(),
            high_water: Key::FIRST,
            irreversible: Key::FIRST,
            restoring: if S::IS_PRICED { Meter::exact() } else { Meter::sampling() },
            spent_bytes: 0,
            taken: Vec::new(),
            ordinals: Vec::new(),
            open_tick: None,
            tick_size: TickSize::new(),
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

    /// Counts the time from now on as `activity`, and returns the previous activity.
    #[inline]
    pub fn switch(&mut self, activity: Activity) -> Activity {
        self.meters.stopwatch.switch(activity)
    }

    #[inline]
    pub fn halts(&self) -> &Halts {
        &self.partition.effects.halts
    }

    /// Returns false once a round has ended the phase. An engine calls this at the top of its loop.
    ///
    /// If the latest round found that the user's callbacks have fallen behind, this first waits for
    /// them.
    #[inline]
    pub fn is_running(&mut self, shared: &Shared) -> Result<bool, Aborted> {
        if self.result.awaits_observer {
            // An emulated machine stands still during the wait, so the wait must leave no trace in
            // its measurements.
            if !machine::is_emulated() {
                self.switch(Activity::Throttled);
            }
            shared.await_observer();
            self.result.awaits_observer = false;
        }
        self.partition.effects.most_outputs = self.result.allowance.outputs;
        shared.abort.check().map(|()| self.result.next == Next::Continue)
    }

    /// Returns the key at and above which no event may be executed. After a stop request no event
    /// at all may be executed, until a round has said how far the run must still go.
    #[inline]
    pub fn ceiling(&self, shared: &Shared) -> Key {
        if shared.stop.is_stopped() && !self.result.is_stopping {
            return Key::FIRST;
        }
        self.result.ceiling.min(self.halts().bound())
    }

    /// Whether a stop request wants the worker to break off executing, and join a round.
    #[inline]
    pub fn must_yield(&self, shared: &Shared) -> bool {
        shared.stop.is_stopped()
            && (!self.result.is_stopping || self.meters.stopwatch.elapsed() > STOPPING_SLICE)
    }

    /// Returns the key below which events may run, given the end of the engine's `window`.
    ///
    /// However narrow the window is and however short memory is, the earliest event of the whole
    /// run is allowed. Only the [ceiling](Self::ceiling) can forbid that event.
    #[inline(always)]
    pub fn limit(&self, shared: &Shared, window: Key) -> Key {
        let is_congested = shared.rounds.link.as_deref().is_some_and(RankLink::is_congested);
        let affordable = if self.has_spent_all() || is_congested { Key::FIRST } else { window };
        affordable.max(self.result.gvt.next()).min(self.ceiling(shared))
    }

    /// Whether the worker has spent its memory allowance, and must stop running ahead.
    #[inline]
    pub(super) fn has_spent_all(&self) -> bool {
        self.has_spent_part(1)
    }

    /// Whether the worker has spent half of its memory allowance, and should ask for a round.
    #[inline]
    pub fn has_spent_half(&self) -> bool {
        self.has_spent_part(2)
    }

    #[inline]
    fn has_spent_part(&self, divisor: u64) -> bool {
        self.spent_bytes * divisor > self.result.allowance.bytes
            || self.history.len() as u64 * divisor > MOST_UNCOMMITTED
    }

    /// Brings `spent_bytes` up to date. Call it after a pass, a rollback or a commit.
    #[inline]
    pub(super) fn count_spent_bytes(&mut self) {
        let effects = &self.partition.effects;
        self.spent_bytes = self.history.bytes()
            + self.heap_changes.bytes
            + effects.bytes()
            + self.result.allowance.price_of(effects.uncommitted_outputs())
            + self.saver.journal_bytes();
    }

    /// Returns a lower bound on the keys of the events that the worker has yet to run. It is the
    /// key of the earliest event, or a little less.
    #[inline]
    pub fn next_key(&mut self) -> Key {
        let next = match self.open_tick {
            Some(tick) => tick.least,
            None => self.partition.pending.lower_bound(),
        };
        next.max(self.result.gvt)
    }

    /// A key above every event that the worker has executed in this phase.
    pub fn executed_bound(&self) -> Key {
        self.high_water.max(self.irreversible)
    }
}
