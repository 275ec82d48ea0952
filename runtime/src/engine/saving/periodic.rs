//! Periodic checkpoints, for states that are large or own heap memory.
//!
//! An LP that speculates keeps an occasional copy of its state, and the events executed since. A
//! rollback restores the last copy and replays up to the straggler. Each copy is timed, and its
//! [price](super::price) sets the LP's interval and how far it runs ahead.

use std::time::Instant;

use super::Saver;
use super::price::Prices;
use crate::engine::lp::Lp;
use crate::event::{Event, Key};
use crate::metrics::Tally;
use crate::model::{Context, Model, Outbox, Stream};
use crate::round::RoundResult;

/// A checkpoint, and the events executed from it.
struct Segment<M: Model> {
    state: Box<M::State>,
    rng: Stream,
    events: Vec<Event<M::Event>>,
    /// The checkpoint's memory, with room for a full segment of events.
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

impl<M: Model> Journal<M> {
    #[inline(always)]
    fn append(&mut self, event: &Event<M::Event>) {
        self.room -= 1;
        self.segments.last_mut().expect("there is room").events.push(event.clone());
    }
}

pub(crate) struct Periodic {
    prices: Prices,
    gvt: Key,
    bytes: u64,
    nanos: u64,
}

impl Default for Periodic {
    fn default() -> Self {
        Self { prices: Prices::new(), gvt: Key::FIRST, bytes: 0, nanos: 0 }
    }
}

impl Periodic {
    #[inline(never)]
    fn checkpoint<M: Model>(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>) {
        let (started, journal) = (Instant::now(), &mut lp.journal);
        let (state, events) = match self.trim(journal, self.gvt) {
            Some(Segment { mut state, mut events, .. }) => {
                M::State::clone_from(&mut state, &lp.state);
                events.clear();
                (state, events)
            }
            None => (Box::new(lp.state.clone()), Vec::new()),
        };
        let nanos = started.elapsed().as_nanos() as u64;
        journal.price = self.prices.note_copy(journal.price, nanos as f64);
        journal.room = self.prices.interval(journal.price) as u32;
        let state_bytes = size_of::<M::State>() + model.state_heap_bytes(&lp.state);
        let bytes = (state_bytes + journal.room as usize * size_of::<Event<M::Event>>()) as u64;
        journal.segments.push(Segment { state, rng: lp.rng.clone(), events, bytes });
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
        lp.journal.append(event);
        place.insert(())
    }

    /// A checkpoint stays of use for as long as it has room. After that none is needed, since nothing
    /// before a safe event can be undone.
    #[inline(always)]
    fn pass(&mut self, lp: &mut Lp<M::State, Journal<M>>, event: &Event<M::Event>) {
        if lp.journal.room > 0 {
            lp.journal.append(event);
        } else if !lp.journal.segments.is_empty() {
            self.trim(&mut lp.journal, Key::NEVER);
        }
    }

    #[inline(always)]
    fn is_worth_saving(&self, lp: &Lp<M::State, Journal<M>>, reach: f64) -> bool {
        self.prices.is_worth_it(lp.journal.price, reach, lp.executed, lp.journal.room == 0)
    }

    fn undo(&mut self, _: &M, lp: &mut Lp<M::State, Journal<M>>, _: &M::Event, (): ()) {
        let journal = &mut lp.journal;
        if let Some(emptied) = journal.segments.pop_if(|last| last.events.is_empty()) {
            self.bytes -= emptied.bytes;
            journal.room = 0;
        }
        let last = journal.segments.last_mut();
        last.and_then(|last| last.events.pop()).expect("the event is journalled");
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
        let mut rng = last.rng.clone();
        for event in &last.events {
            let ctx = &mut Context::new(event.to, event.key, &mut rng, scratch);
            model.handle(&mut lp.state, &event.payload, ctx);
            scratch.sends.clear();
        }
        scratch.ends_run = false;
        // If the interval has shrunk since this segment began, start a new one at the next event.
        if last.events.len() as f64 > 2.0 * self.prices.interval(lp.journal.price) {
            lp.journal.room = 0;
        }
    }

    fn observe(&mut self, result: &RoundResult, tally: &Tally) {
        self.gvt = result.gvt;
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
}
