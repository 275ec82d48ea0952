//! Periodic checkpoints, for states that are large or own heap memory.
//!
//! An LP that speculates keeps an occasional copy of its state, and the events executed since. A
//! rollback restores the last copy and replays up to the straggler. Each copy is timed, and its
//! [price](super::price) sets the LP's interval and how far it runs ahead.

use super::Saver;
use super::price::Prices;
use crate::engine::declared::{weigh_event, weigh_state, work_of};
use crate::engine::lp::Lp;
use crate::event::{Event, Key};
use crate::machine::{self, Work};
use crate::memory::growth;
use crate::metrics::Tally;
use crate::model::{Context, Model, Outbox, Stream};
use crate::round::RoundResult;

/// A checkpoint, and the events executed from it.
struct Segment<M: Model> {
    state: Box<M::State>,
    rng: Stream,
    sends: u64,
    events: Vec<Event<M::Event>>,
    /// The checkpoint's memory, with room for a full segment of events, and their heap memory.
    bytes: u64,
}

pub(crate) struct Journal<M: Model> {
    segments: Vec<Segment<M>>,
    /// The events that the last segment can still take.
    room: u32,
    /// The nanoseconds that a copy of the state takes, or 0 before the first.
    price: f32,
}

impl<M: Model> Default for Journal<M> {
    fn default() -> Self {
        Self { segments: Vec::new(), room: 0, price: 0.0 }
    }
}

pub(crate) struct Periodic {
    prices: Prices,
    gvt: Key,
    bytes: u64,
    /// The worker's memory allowance.
    allowance: u64,
    nanos: u64,
}

impl Default for Periodic {
    fn default() -> Self {
        Self { prices: Prices::new(), gvt: Key::FIRST, bytes: 0, allowance: 0, nanos: 0 }
    }
}

fn state_bytes<M: Model>(model: &M, state: &M::State) -> u64 {
    size_of::<M::State>() as u64 + weigh_state(model, state)
}

impl Periodic {
    #[inline(always)]
    fn append<M: Model>(&mut self, model: &M, journal: &mut Journal<M>, event: &Event<M::Event>) {
        journal.room -= 1;
        let last = journal.segments.last_mut().expect("there is room");
        let bytes = weigh_event(model, &last.events.push_mut(event.clone()).payload);
        (last.bytes, self.bytes) = (last.bytes + bytes, self.bytes + bytes);
    }

    #[inline(never)]
    fn checkpoint<M: Model>(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>) {
        let (started, journal) = (machine::now(), &mut lp.journal);
        let (state, events) = match self.trim(journal, self.gvt) {
            Some(Segment { mut state, mut events, .. }) => {
                M::State::clone_from(&mut state, &lp.state);
                events.clear();
                (state, events)
            }
            None => {
                let bytes = state_bytes(model, &lp.state) as usize;
                (growth::take(bytes, || Box::new(lp.state.clone())), Vec::new())
            }
        };
        machine::charge(|| Work::Copied { bytes: state_bytes(model, &lp.state) });
        let nanos = (machine::now() - started).as_nanos() as u64;
        journal.price = self.prices.note_copy(journal.price, nanos as f64);
        journal.room = self.prices.interval(journal.price) as u32;
        let bytes = state_bytes(model, &state)
            + u64::from(journal.room) * size_of::<Event<M::Event>>() as u64;
        journal.segments.push(Segment {
            state,
            rng: lp.rng.clone(),
            sends: lp.sends,
            events,
            bytes,
        });
        (self.bytes, self.nanos) = (self.bytes + bytes, self.nanos + nanos);
    }

    /// Takes out the segments whose events are all below `key`, and returns one of them for reuse.
    fn trim<M: Model>(&mut self, journal: &mut Journal<M>, key: Key) -> Option<Segment<M>> {
        let is_spent =
            |segment: &Segment<M>| segment.events.last().is_none_or(|last| last.key < key);
        let spent = journal.segments.iter().take_while(|segment| is_spent(segment)).count();
        if spent == journal.segments.len() {
            journal.room = 0;
        }
        self.bytes -= journal.segments[..spent].iter().map(|segment| segment.bytes).sum::<u64>();
        journal.segments.drain(..spent).next_back()
    }
}

impl<M: Model> Saver<M> for Periodic {
    type Saved = ();
    type Journal = Journal<M>;
    const IS_PRICED: bool = true;

    #[inline]
    fn save<'p>(
        &mut self,
        place: &'p mut Option<()>,
        model: &M,
        lp: &mut Lp<M::State, Journal<M>>,
        event: &Event<M::Event>,
    ) -> &'p mut () {
        if lp.journal.room == 0 {
            self.checkpoint(model, lp);
        }
        self.append(model, &mut lp.journal, event);
        place.insert(())
    }

    /// A checkpoint stays of use for as long as it has room. After that none is needed, since nothing
    /// before a safe event can be undone.
    #[inline(always)]
    fn pass(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>, event: &Event<M::Event>) {
        if lp.journal.room > 0 {
            self.append(model, &mut lp.journal, event);
        } else if !lp.journal.segments.is_empty() {
            self.trim(&mut lp.journal, Key::NEVER);
        }
    }

    #[inline(always)]
    fn is_worth_saving(&self, lp: &Lp<M::State, Journal<M>>, reach: f64) -> bool {
        // When memory is short, a checkpoint is soon freed again, and serves just one event.
        let uses = if 4 * self.bytes > self.allowance {
            1.0
        } else {
            self.prices.events_left(lp.executed)
        };
        self.prices.is_worth_it(lp.journal.price, reach, (lp.journal.room == 0).then_some(uses))
    }

    #[inline(always)]
    fn can_save(&self, model: &M, lp: &Lp<M::State, Journal<M>>) -> bool {
        lp.journal.room > 0 || state_bytes(model, &lp.state) <= self.allowance
    }

    fn undo(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>, _: &M::Event, (): ()) {
        let journal = &mut lp.journal;
        if let Some(emptied) = journal.segments.pop_if(|last| last.events.is_empty()) {
            self.bytes -= emptied.bytes;
            journal.room = 0;
        }
        let last = journal.segments.last_mut().expect("the event is journalled");
        let freed =
            last.events.pop().map_or(0, |event| weigh_event(model, &event.payload)).min(last.bytes);
        (last.bytes, self.bytes) = (last.bytes - freed, self.bytes - freed);
        journal.room += 1;
    }

    fn settle(
        &mut self,
        model: &M,
        lp: &mut Lp<M::State, Journal<M>>,
        scratch: &mut Outbox<M::Event>,
    ) {
        let last = lp.journal.segments.last().expect("an undo leaves its checkpoint");
        lp.state.clone_from(&last.state);
        let (mut rng, mut sends) = (last.rng.clone(), last.sends);
        for event in &last.events {
            let ctx = &mut Context::new(event.to, event.key, sends, &mut rng, scratch);
            model.handle(&mut lp.state, &event.payload, ctx);
            sends = ctx.sends_so_far();
            scratch.clear();
        }
        machine::charge(|| Work::Copied { bytes: state_bytes(model, &last.state) });
        machine::charge(|| Work::Events {
            count: last.events.len() as u64,
            ops: work_of(model, &last.events),
        });
        // If the interval has shrunk since this segment began, start a new one at the next event.
        if last.events.len() as f64 > 2.0 * self.prices.interval(lp.journal.price) {
            lp.journal.room = 0;
        }
    }

    fn observe(&mut self, result: &RoundResult, tally: &Tally) {
        (self.gvt, self.allowance) = (result.gvt, result.allowance.bytes);
        self.prices.observe(result, tally);
    }

    fn take_nanos(&mut self) -> u64 {
        std::mem::take(&mut self.nanos)
    }

    fn journal_bytes(&self) -> u64 {
        self.bytes
    }

    fn shed(&mut self, journal: &mut Journal<M>) {
        self.trim(journal, self.gvt);
    }

    fn forget(&mut self, journal: &mut Journal<M>) {
        self.trim(journal, Key::NEVER);
    }
}
