//! What executions do besides changing their LP and sending: they fail, end the run, set and cancel
//! timers, and emit values. Each is logged until it is undone or committed.
//!
//! A model that does none of that pays for two looks at each event: whether there are timers, and whether
//! the handler has made a request.

use super::declared::weigh_event;
use super::halts::Halts;
use super::lp::Handled;
use super::timers::{Phase, Timers, handle_of};
use crate::error::FaultKind;
use crate::event::{Event, Key, Tag};
use crate::memory::growth;
use crate::metrics::Tally;
use crate::model::{Emitted, LpId, Model, Outbox, Outgoing, Request, Timer};
use crate::payload::Payload;
use crate::pending::Pending;
use crate::round::Emission;

enum Change {
    Armed(Timer),
    Cancelled(Timer),
    Fired(Timer),
    Emitted(LpId, Emitted),
    /// The send with this count has this priority, which its anti-message needs.
    Prioritised(u64, i8),
}

struct Entry {
    /// In the worker's history, if it keeps one.
    position: u32,
    key: Key,
    /// `None` once it is undone.
    change: Option<Change>,
}

pub(crate) struct Screened<P> {
    /// The handler's first send. One that has failed sends nothing.
    pub first: Option<Outgoing<P>>,
    pub has_failed: bool,
}

pub(crate) struct Effects<P> {
    pub halts: Halts,
    pub timers: Timers<P>,
    /// Oldest first.
    log: Vec<Entry>,
    /// Committed, and still to be passed on.
    pub emissions: Vec<Emission>,
}

impl<P> Effects<P> {
    pub fn new() -> Self {
        Self { halts: Halts::new(), timers: Timers::new(), log: Vec::new(), emissions: Vec::new() }
    }

    /// The memory of what is not yet committed.
    #[inline]
    pub fn bytes(&self) -> u64 {
        size_of_val(&self.log[..]) as u64
    }

    /// Gives `event` back, to be executed at `position`, unless it is a cancelled timer.
    #[inline(always)]
    pub fn admit<M: Model<Event = P>>(
        &mut self,
        model: &M,
        tally: &mut Tally,
        event: Event<P>,
        position: u32,
    ) -> Option<Event<P>> {
        if self.timers.is_empty() {
            return Some(event);
        }
        std::hint::cold_path();
        let [time_bits, origin, serial] = event.key.fields();
        match self.meet(time_bits, origin, serial, event.to, position) {
            None | Some(Phase::Armed) => return Some(event),
            Some(Phase::Cancelled) => {
                self.set_aside(time_bits, origin, serial, event.to, event.tag, event.payload)
            }
            Some(Phase::Dead) => discard(model, tally, event),
        }
        None
    }

    /// The event comes in parts, as for [`meet`](Self::meet).
    #[inline(never)]
    fn set_aside(
        &mut self,
        time_bits: u64,
        origin: u64,
        serial: u64,
        to: LpId,
        tag: Tag,
        payload: Payload<P>,
    ) {
        self.timers.set_aside(Event {
            key: Key::from_fields([time_bits, origin, serial]),
            to,
            tag,
            payload,
        });
    }

    /// The phase that an event's timer was in, if it is one. Passed whole, the key would be copied to the
    /// stack at every event.
    #[inline(never)]
    fn meet(
        &mut self,
        time_bits: u64,
        origin: u64,
        serial: u64,
        lp: LpId,
        position: u32,
    ) -> Option<Phase> {
        let (key, timer) = (Key::from_fields([time_bits, origin, serial]), Timer::new(lp, serial));
        let phase = (key.sender() == lp).then(|| self.timers.phase(timer))??;
        if phase != Phase::Cancelled {
            self.timers.remove(timer);
        }
        if phase == Phase::Armed {
            self.note(position, key, Change::Fired(timer));
        }
        Some(phase)
    }

    /// Acts on the failure or the requests of the handler of `event`, and lowers `limit` if that halts
    /// the run.
    #[inline(always)]
    pub fn screen<Q>(
        &mut self,
        event: &Event<Q>,
        position: u32,
        handled: Handled<P>,
        outbox: &mut Outbox<P>,
        limit: &mut Key,
    ) -> Screened<P> {
        let (first, fault) = match handled {
            Ok(first) if outbox.requests.is_empty() => {
                return Screened { first, has_failed: false };
            }
            Ok(first) => (first, None),
            Err(kind) => (None, Some(kind)),
        };
        std::hint::cold_path();
        let key = event.key.fields();
        let has_failed = !self.serve(key[0], key[1], key[2], event.to, position, fault, outbox);
        *limit = self.halts.bound().min(*limit);
        Screened { first: first.filter(|_| !has_failed), has_failed }
    }

    /// Says whether the event has succeeded.
    #[inline(never)]
    #[expect(clippy::too_many_arguments, reason = "the key comes in parts, as for `meet`")]
    fn serve(
        &mut self,
        time_bits: u64,
        origin: u64,
        serial: u64,
        lp: LpId,
        position: u32,
        fault: Option<Box<FaultKind>>,
        outbox: &mut Outbox<P>,
    ) -> bool {
        let key = Key::from_fields([time_bits, origin, serial]);
        match fault.map_or_else(|| self.grant(key, lp, position, outbox), |kind| Err(*kind)) {
            Ok(false) => {}
            Ok(true) => self.halts.end_run(key, outbox.rules.lookahead),
            Err(kind) => {
                outbox.clear();
                self.halts.fail(key, lp, kind);
                return false;
            }
        }
        true
    }

    /// Takes the requests out of `outbox`, and says whether one is to end the run.
    pub fn grant(
        &mut self,
        key: Key,
        lp: LpId,
        position: u32,
        outbox: &mut Outbox<P>,
    ) -> Result<bool, FaultKind> {
        let (logged, mut ends_run) = (self.log.len(), false);
        for request in outbox.requests.drain(..) {
            match request {
                Request::EndRun => ends_run = true,
                Request::Arm(timer) => {
                    self.timers.insert(timer, Phase::Armed);
                    self.note(position, key, Change::Armed(timer));
                }
                Request::Cancel(timer) if timer.lp == lp && self.timers.cancel(timer) => {
                    self.note(position, key, Change::Cancelled(timer));
                }
                Request::Cancel(timer) => {
                    // An event that fails emits nothing.
                    for Entry { change, .. } in &mut self.log[logged..] {
                        change.take_if(|change| matches!(change, Change::Emitted(..)));
                    }
                    return Err(FaultKind::StaleTimer { is_own: timer.lp == lp });
                }
                Request::Emit(value) => self.note(position, key, Change::Emitted(lp, value)),
            }
        }
        Ok(ends_run)
    }

    /// The speculative execution at `position`, of the event at `parent`, has sent `child` with a priority.
    pub fn note_priority(&mut self, position: u32, parent: Key, child: Key) {
        self.note(position, parent, Change::Prioritised(child.serial(), child.priority()));
    }

    #[inline]
    fn note(&mut self, position: u32, key: Key, change: Change) {
        growth::push(&mut self.log, Entry { position, key, change: Some(change) });
    }

    /// Undoes the execution at `position`, of the event at `key`. Returns the counts and priorities of
    /// its sends that had one, the last first.
    #[inline]
    pub fn undo(&mut self, position: u32, key: Key, pending: &mut Pending<P>) -> Vec<(u64, i8)> {
        self.halts.erase(key);
        if self.log.is_empty() { Vec::new() } else { self.undo_logged(position, pending) }
    }

    #[inline(never)]
    fn undo_logged(&mut self, position: u32, pending: &mut Pending<P>) -> Vec<(u64, i8)> {
        // Positions wrap, but those in the log are all near each other.
        let end = (self.log).partition_point(|it| it.position.wrapping_sub(position) as i32 <= 0);
        let entries = self.log[..end].iter_mut().rev().take_while(|it| it.position == position);
        let mut priorities = Vec::new();
        for change in entries.filter_map(|entry| entry.change.take()) {
            match change {
                Change::Armed(timer) => self.timers.remove(timer),
                Change::Cancelled(timer) => {
                    self.timers.revive(timer).into_iter().for_each(|event| pending.push(event));
                }
                Change::Fired(timer) => self.timers.insert(timer, Phase::Armed),
                Change::Emitted(..) => {}
                Change::Prioritised(serial, priority) => priorities.push((serial, priority)),
            }
        }
        priorities
    }

    /// Commits what the events below `gvt` have done. It goes by keys and not by the history's tail,
    /// so that all output below GVT is out when the round is over.
    pub fn commit<M: Model<Event = P>>(&mut self, model: &M, tally: &mut Tally, gvt: Key) {
        let settled = self.log.extract_if(.., |it| it.change.is_none() || it.key.is_below(&gvt));
        for Entry { key, change, .. } in settled {
            match change {
                Some(Change::Cancelled(timer)) => {
                    tally.withdrawn += 1;
                    let ended = self.timers.bury(timer);
                    ended.into_iter().for_each(|event| discard(model, tally, event));
                }
                Some(Change::Emitted(lp, value)) => {
                    growth::push(&mut self.emissions, Emission { key, lp, value });
                }
                _ => {}
            }
        }
    }

    /// Frees the dead timers, if they are many. `pending` must hold no event whose sending has been undone.
    pub fn tidy<M: Model<Event = P>>(
        &mut self,
        model: &M,
        tally: &mut Tally,
        pending: &mut Pending<P>,
    ) {
        if self.timers.wants_purge(pending) {
            self.timers.purge(pending, |event| discard(model, tally, event));
        }
    }

    /// Whether a pending `event` is a timer, or `None` if it is a cancelled one.
    pub fn is_timer(&self, event: &Event<P>) -> Option<bool> {
        match self.timers.phase(handle_of(event)) {
            None => Some(false),
            Some(phase) => (phase == Phase::Armed).then_some(true),
        }
    }
}

fn discard<M: Model>(model: &M, tally: &mut Tally, event: Event<M::Event>) {
    tally.declare(-weigh_event(model, &event.payload).cast_signed());
}
