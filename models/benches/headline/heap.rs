//! This module lets a benchmark model be written once and run in two ways: on Warpline, and on a
//! plain loop over a binary heap. Both execute the events in the same order, so they do the same
//! work and their rates can be compared.
//!
//! A model implements [`Rules`], which describes its logical processes (LPs). The rules reach
//! whichever simulator is running them through [`Host`].

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use rand::RngExt;
use rand_distr::Exp1;
use warpline::{Context, LpId, Model, Stream};

/// The services that an event handler needs from the simulator. An event is a single `u64`.
pub trait Host {
    /// Returns the index of the current LP.
    fn lp_index(&self) -> usize;
    /// Returns the current LP's random stream.
    fn stream(&mut self) -> &mut Stream;
    /// Sends `event` to LP `to`, to be handled after `delay`.
    fn schedule(&mut self, to: usize, delay: f64, event: u64);

    fn draw_exponential(&mut self, mean: f64) -> f64 {
        mean * self.stream().sample::<f64, _>(Exp1)
    }

    /// Draws a uniform number below `count`.
    fn draw_index(&mut self, count: usize) -> usize {
        self.stream().random_range(0..count)
    }
}

/// A model that can run on any [`Host`]. The methods mean the same as those of [`Model`].
pub trait Rules: Sync {
    type State: Clone + Send;

    fn lp_count(&self) -> usize;
    fn lookahead(&self) -> f64;
    fn init(&self, host: &mut impl Host) -> Self::State;
    fn handle(&self, state: &mut Self::State, event: u64, host: &mut impl Host);
}

impl Host for Context<'_, u64> {
    fn lp_index(&self) -> usize {
        self.lp().index()
    }

    fn stream(&mut self) -> &mut Stream {
        self.rng()
    }

    fn schedule(&mut self, to: usize, delay: f64, event: u64) {
        self.send(LpId::new(to), delay, event);
    }
}

/// Adapts a set of [`Rules`] to Warpline's [`Model`] trait.
pub struct AsModel<R>(pub R);

impl<R: Rules> Model for AsModel<R> {
    type State = R::State;
    type Event = u64;

    fn lp_count(&self) -> usize {
        self.0.lp_count()
    }

    fn lookahead(&self) -> f64 {
        self.0.lookahead()
    }

    fn init(&self, ctx: &mut Context<u64>) -> R::State {
        self.0.init(ctx)
    }

    fn handle(&self, state: &mut R::State, &event: &u64, ctx: &mut Context<u64>) {
        self.0.handle(state, event, ctx);
    }
}

/// An event on the plain heap. The derived ordering compares the fields from first to last, which
/// gives Warpline's order of events.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct PendingEvent {
    /// The bits of the `f64` timestamp, which sort in the same order as the timestamp.
    time_bits: u64,
    /// The zero-delay depth in the high 32 bits, and the sending LP in the low 32 bits. The depth
    /// is the parent event's plus one if both events have the same time, and is otherwise 0.
    depth_and_sender: u64,
    /// The position of this send among the sends of all LPs. It orders one sender's events just as
    /// a separate count for each sender would.
    number: u64,
    to: usize,
    event: u64,
}

/// The baseline simulator.
struct HeapLoop {
    heap: BinaryHeap<Reverse<PendingEvent>>,
    /// One random stream for each LP.
    streams: Vec<Stream>,
    /// The event that is being handled.
    current: PendingEvent,
    /// The number of events that all LPs have sent so far.
    sends: u64,
}

impl Host for HeapLoop {
    fn lp_index(&self) -> usize {
        self.current.to
    }

    fn stream(&mut self) -> &mut Stream {
        &mut self.streams[self.current.to]
    }

    fn schedule(&mut self, to: usize, delay: f64, event: u64) {
        let parent = self.current;
        let time_bits = (f64::from_bits(parent.time_bits) + delay).to_bits();
        let depth =
            if time_bits == parent.time_bits { (parent.depth_and_sender >> 32) + 1 } else { 0 };
        let depth_and_sender = depth << 32 | parent.to as u64;
        self.sends += 1;
        self.heap.push(Reverse(PendingEvent {
            time_bits,
            depth_and_sender,
            number: self.sends,
            to,
            event,
        }));
    }
}

/// Runs `rules` on the plain heap up to virtual time `end`, and returns the events per second.
/// Set-up is not timed.
pub fn rate(rules: &impl Rules, end: f64) -> f64 {
    let streams = (0..rules.lp_count()).map(|lp| Stream::new(1, lp as u64)).collect();
    let mut plain =
        HeapLoop { heap: BinaryHeap::new(), streams, current: PendingEvent::default(), sends: 0 };
    let mut init = |lp: usize| {
        plain.current.to = lp;
        rules.init(&mut plain)
    };
    let mut states: Vec<_> = (0..rules.lp_count()).map(&mut init).collect();

    let (started, mut events) = (Instant::now(), 0u64);
    while let Some(Reverse(next)) = plain.heap.pop().filter(|next| next.0.time_bits < end.to_bits())
    {
        plain.current = next;
        rules.handle(&mut states[next.to], next.event, &mut plain);
        events += 1;
    }
    std::hint::black_box(&states);
    events as f64 / started.elapsed().as_secs_f64()
}
