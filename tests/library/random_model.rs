//! A seeded generator of hostile models: fan-out of 0 to 3, ties, zero delays, heap-owning events,
//! order-sensitive state, and scheduling jitter.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use warpline::rand::RngExt;
use warpline::*;

use crate::support::{fold, nap};

/// An order-sensitive hash of an LP's events, and their count.
pub type Summary = (u64, u64);

#[derive(Debug)]
pub struct RandomModel {
    lps: usize,
    lookahead: f64,
    /// The share of delays that are whole numbers, and so tie.
    ties: f64,
    zero_delays: f64,
    remote: f64,
    scale: f64,
    /// One execution in this many gives up the CPU.
    jitter: u64,
    /// An LP ends the run, or fails, at this event of its own.
    ends_at: u64,
    fails_at: u64,
    /// Only decides where the jitter falls.
    executions: AtomicU64,
    /// A stop that is asked for at this execution, speculative ones included.
    pub stop: Option<(u64, StopHandle)>,
    /// If present, each execution adds its LP and the state that it led to.
    pub trace: Option<Mutex<Vec<(LpId, Summary)>>>,
}

/// How an LP keeps its hash. A plain one is copied at each event, a boxed one is journalled.
pub trait Memory: Clone + Default + PartialEq + Send + Sync {
    fn get(&mut self) -> &mut (u64, u64);
}

impl Memory for (u64, u64) {
    fn get(&mut self) -> &mut (u64, u64) {
        self
    }
}

impl Memory for Box<(u64, u64)> {
    fn get(&mut self) -> &mut (u64, u64) {
        self
    }
}

impl RandomModel {
    pub fn new(seed: u64) -> Self {
        let mut rng = Stream::new(seed, 0);
        let mut pick = |choices: &[f64]| choices[rng.random_range(0..choices.len())];
        let scale = pick(&[1.0, 1.0, 1e-9, 1e9]);
        Self {
            lps: pick(&[1.0, 3.0, 7.0, 20.0, 50.0, 120.0]) as usize,
            lookahead: pick(&[0.0, 0.0, 0.25, 1.0]) * scale,
            ties: pick(&[0.0, 0.5, 1.0]),
            zero_delays: pick(&[0.0, 0.1, 0.4]),
            remote: pick(&[0.1, 0.5, 1.0]),
            scale,
            jitter: pick(&[7.0, 100.0, 1e9]) as u64,
            ends_at: pick(&[40.0, 1e9, 1e9, 1e9, 1e9]) as u64,
            fails_at: pick(&[45.0, 1e9, 1e9, 1e9, 1e9]) as u64,
            executions: AtomicU64::new(0),
            stop: None,
            trace: None,
        }
    }

    /// An emulated machine brings its own jitter. Half of the models grow to keep its workers busy.
    pub fn for_emulated(self, workers: usize) -> Self {
        let lps = if self.lps.is_multiple_of(2) { self.lps.max(workers) } else { self.lps };
        Self { lps, jitter: 1 << 40, ..self }
    }

    pub fn end(&self) -> f64 {
        12.0 * self.scale
    }

    fn send(&self, payload: Vec<u64>, ctx: &mut Context<Vec<u64>>) {
        let to = if ctx.uniform() < self.remote { ctx.random_lp() } else { ctx.lp() };
        let delay = if ctx.uniform() < self.zero_delays {
            0.0
        } else if ctx.uniform() < self.ties {
            f64::from(ctx.rng().random_range(1..3)) * self.scale
        } else {
            ctx.exponential(self.scale)
        };
        ctx.send(to, if to == ctx.lp() { delay } else { delay.max(self.lookahead) }, payload);
    }
}

pub struct Kept<'a, S>(pub &'a RandomModel, pub std::marker::PhantomData<S>);

impl<S: Memory> Model for Kept<'_, S> {
    type State = S;
    type Event = Vec<u64>;

    fn lp_count(&self) -> usize {
        self.0.lps
    }

    fn lookahead(&self) -> f64 {
        self.0.lookahead
    }

    fn state_heap_bytes(&self, state: &S) -> usize {
        state.clone().get().0 as usize % 100
    }

    fn event_heap_bytes(&self, event: &Vec<u64>) -> usize {
        size_of_val(&event[..])
    }

    fn init(&self, ctx: &mut Context<Vec<u64>>) -> S {
        (0..4).for_each(|number| self.0.send(vec![number], ctx));
        S::default()
    }

    fn handle(&self, state: &mut S, event: &Vec<u64>, ctx: &mut Context<Vec<u64>>) {
        self.handle_reversibly(state, event, ctx, &mut (0, 0));
    }
}

impl<S: Memory> Reversible for Kept<'_, S> {
    type Undo = (u64, u64);

    fn handle_reversibly(
        &self,
        state: &mut S,
        event: &Vec<u64>,
        ctx: &mut Context<Vec<u64>>,
        undo: &mut (u64, u64),
    ) {
        let model = self.0;
        let execution = model.executions.fetch_add(1, Ordering::Relaxed) + 1;
        model.stop.iter().filter(|(at, _)| *at == execution).for_each(|(_, stop)| stop.stop());
        match execution {
            count if count % (model.jitter * 50) == 0 => nap(50),
            count if count % model.jitter == 0 => std::thread::yield_now(),
            _ => {}
        }
        *undo = *state.get();
        let (hash, count) = state.get();
        (*hash, *count) = (event.iter().copied().fold(*hash, fold), *count + 1);
        model
            .trace
            .iter()
            .for_each(|trace| trace.lock().unwrap().push((ctx.lp(), (*hash, *count))));
        // The fan-out has a mean of 1, and follows from the state, so a wrong order changes everything.
        for child in 0..[0, 0, 0, 1, 1, 1, 2, 3][(*hash >> 61) as usize] {
            model.send(vec![*hash; child + 1], ctx);
        }
        assert_ne!(*count, model.fails_at, "with hash {hash}");
        if *count == model.ends_at {
            ctx.end_run();
        }
    }

    fn undo(&self, state: &mut S, _: &Vec<u64>, undo: (u64, u64)) {
        *state.get() = undo;
    }
}
