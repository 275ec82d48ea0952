//! Periodic checkpoints, for states that are large or own heap memory.
//!
//! Each LP keeps an occasional copy of its state, and the events executed since. A rollback restores
//! the last copy and replays up to the straggler. Copying costs in proportion to 1 / interval and
//! replaying in proportion to the interval, so their sum is least where they are equal.

use std::collections::VecDeque;
use std::time::Instant;

use super::Saver;
use crate::engine::lp::Lp;
use crate::event::Event;
use crate::model::{Context, Model, Outbox, Stream};

const MOST_INTERVAL: f64 = 512.0;
/// Checkpoints and replays between two changes of the interval.
const SAMPLES: u32 = 32;

/// A checkpoint, and the events executed from it.
struct Segment<M: Model> {
    state: Box<M::State>,
    rng: Stream,
    events: Vec<Event<M::Event>>,
    /// The checkpoint's memory, with room for a full segment of events.
    bytes: u64,
}

pub(crate) struct Journal<M: Model> {
    segments: VecDeque<Segment<M>>,
    /// How many events of the first segment are committed.
    committed: usize,
    /// The events that the last segment can still take.
    room: usize,
}

impl<M: Model> Default for Journal<M> {
    fn default() -> Self {
        Self { segments: VecDeque::new(), committed: 0, room: 0 }
    }
}

pub(crate) struct Periodic {
    interval: f64,
    copying_nanos: f64,
    replaying_nanos: f64,
    samples: u32,
    bytes: u64,
    economical: bool,
}

impl Default for Periodic {
    fn default() -> Self {
        Self {
            interval: 16.0,
            copying_nanos: 0.0,
            replaying_nanos: 0.0,
            samples: 0,
            bytes: 0,
            economical: false,
        }
    }
}

impl Periodic {
    #[inline(never)]
    fn checkpoint<M: Model>(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>) {
        let started = Instant::now();
        let room = self.interval as usize;
        let state_bytes = size_of::<M::State>() + model.state_heap_bytes(&lp.state);
        let bytes = (state_bytes + room * size_of::<Event<M::Event>>()) as u64;
        let (state, rng) = (Box::new(lp.state.clone()), lp.rng.clone());
        lp.journal.segments.push_back(Segment { state, rng, events: Vec::new(), bytes });
        lp.journal.room = room;
        self.bytes += bytes;
        self.copying_nanos += started.elapsed().as_nanos() as f64;
        self.tune();
    }

    fn tune(&mut self) {
        self.samples += 1;
        if self.samples == SAMPLES {
            let factor = ((self.copying_nanos + 1.0) / (self.replaying_nanos + 1.0)).sqrt();
            self.interval = (self.interval * factor.clamp(0.7, 1.4)).clamp(1.0, MOST_INTERVAL);
            (self.samples, self.copying_nanos, self.replaying_nanos) = (0, 0.0, 0.0);
        }
    }

    /// Frees the segments that are wholly committed, but leaves `keep` of them.
    fn trim<M: Model>(&mut self, journal: &mut Journal<M>, keep: usize) {
        while journal.segments.len() > keep
            && let Some(old) =
                journal.segments.pop_front_if(|old| old.events.len() <= journal.committed)
        {
            journal.committed -= old.events.len();
            self.bytes -= old.bytes;
        }
    }
}

impl<M: Model> Saver<M> for Periodic {
    type Saved = ();
    type Journal = Journal<M>;

    #[inline]
    fn save(&mut self, model: &M, lp: &mut Lp<M::State, Journal<M>>, event: &Event<M::Event>) {
        if lp.journal.room == 0 || lp.journal.segments.is_empty() {
            self.checkpoint(model, lp);
        }
        lp.journal.room -= 1;
        lp.journal.segments.back_mut().expect("one was just made").events.push(event.clone());
    }

    fn undo(&mut self, _: &M, lp: &mut Lp<M::State, Journal<M>>, _: &M::Event, (): ()) {
        let journal = &mut lp.journal;
        if let Some(emptied) = journal.segments.pop_back_if(|last| last.events.is_empty()) {
            self.bytes -= emptied.bytes;
            journal.room = 0;
        }
        journal
            .segments
            .back_mut()
            .and_then(|last| last.events.pop())
            .expect("the event is journalled");
        journal.room += 1;
    }

    fn settle(
        &mut self,
        model: &M,
        lp: &mut Lp<M::State, Journal<M>>,
        scratch: &mut Outbox<M::Event>,
    ) {
        let last = lp.journal.segments.back().expect("an undo leaves its checkpoint");
        lp.state.clone_from(&last.state);
        let (started, mut rng) = (Instant::now(), last.rng.clone());
        for event in &last.events {
            let ctx = &mut Context::new(event.to, event.key, &mut rng, scratch);
            model.handle(&mut lp.state, &event.payload, ctx);
            scratch.sends.clear();
        }
        scratch.ends_run = false;
        self.replaying_nanos += started.elapsed().as_nanos() as f64;
        // If the interval has shrunk since this segment began, start a new one at the next event.
        if last.events.len() as f64 > 2.0 * self.interval {
            lp.journal.room = 0;
        }
        self.tune();
    }

    #[inline]
    fn commit(&mut self, journal: &mut Journal<M>) {
        journal.committed += 1;
        self.trim(journal, usize::from(!self.economical));
    }

    fn journal_bytes(&self) -> u64 {
        self.bytes
    }

    fn shed(&mut self, journal: &mut Journal<M>) {
        self.trim(journal, 0);
    }

    fn economise(&mut self) -> bool {
        !std::mem::replace(&mut self.economical, true)
    }
}
