//! This benchmark times whole runs on workloads that could make the runtime's speed collapse.
//!
//! The first table runs variants, or *shapes*, of PHOLD (parallel hold), the standard synthetic
//! benchmark in which events move between logical processes (LPs). It compares each shape on two
//! workers with ordinary PHOLD, and with the best of three fixed settings. The second table
//! compares three ways of restoring a large state after a rollback.
//!
//! A machine's speed drifts, so the comparisons are ratios between interleaved runs within one
//! invocation of this program.

use std::error::Error;

use warpline::rand::RngExt;
use warpline::{
    Context, Engine, GvtInterval, Model, Reversible, Simulation, Stats, Throttle, internals,
};

type Fallible<T> = Result<T, Box<dyn Error>>;

const LPS: usize = 8192;
/// The approximate number of events in a run of a shape in which every LP starts with an event.
const EVENTS: f64 = 1.5e6;
const REPEATS: usize = 11;

/// A PHOLD model with any distribution of delays.
#[derive(Clone, Copy)]
struct Shape {
    name: &'static str,
    /// The probability that an event goes to a uniformly random LP instead of to its sender.
    remote: f64,
    /// The mean delay of an event.
    mean: f64,
    /// Turns a uniform random number from 0 to 1 into a delay with mean 1.
    delay: fn(f64) -> f64,
    /// Only one LP in this many starts with an event. The events then split in two at random, until
    /// there are as many events as LPs.
    seeded_every: usize,
    /// The number of extra events that wait far beyond the end of the run.
    far_timers: usize,
}

/// Turns a uniform random number `u` into an exponential one with mean 1.
fn exponential(u: f64) -> f64 {
    -(1.0 - u).ln()
}

/// Ordinary PHOLD, with which the other shapes are compared.
const BASELINE: Shape = Shape {
    name: "exponential",
    remote: 0.25,
    mean: 1.0,
    delay: exponential,
    seeded_every: 1,
    far_timers: 0,
};
const SHAPES: [Shape; 9] = [
    BASELINE,
    Shape { name: "all tied", delay: |_| 1.0, ..BASELINE },
    Shape { name: "100% remote", remote: 1.0, ..BASELINE },
    Shape { name: "time scale 1e-9", mean: 1e-9, ..BASELINE },
    Shape { name: "time scale 1e9", mean: 1e9, ..BASELINE },
    Shape { name: "heavy tail", delay: |u| 0.5 * ((1.0 - u).powf(-1.0 / 1.5) - 1.0), ..BASELINE },
    Shape {
        name: "two humps",
        delay: |u| {
            if u < 0.9 { 0.01 * exponential(u / 0.9) } else { 9.91 * exponential(10.0 * u - 9.0) }
        },
        ..BASELINE
    },
    Shape { name: "grows 1024-fold", seeded_every: 1024, ..BASELINE },
    Shape { name: "far timers", far_timers: 16, ..BASELINE },
];

impl Model for Shape {
    type State = ();
    /// The number of events that this event will eventually have split into.
    type Event = u32;

    fn lp_count(&self) -> usize {
        LPS
    }

    fn init(&self, ctx: &mut Context<u32>) {
        if ctx.lp().index().is_multiple_of(self.seeded_every) {
            let delay = self.mean * (self.delay)(ctx.uniform());
            ctx.send(ctx.lp(), delay, self.seeded_every as u32);
        }
        if ctx.lp().index() < self.far_timers {
            ctx.send(ctx.lp(), 1e15, 1);
        }
    }

    fn handle(&self, (): &mut (), &weight: &u32, ctx: &mut Context<u32>) {
        let children = if weight > 1 && ctx.uniform() < 0.1 { 2 } else { 1 };
        for _ in 0..children {
            let to = if ctx.uniform() < self.remote { ctx.random_lp() } else { ctx.lp() };
            let delay = self.mean * (self.delay)(ctx.uniform());
            ctx.send(to, delay, weight / children);
        }
    }
}

/// A model in which each LP has 64 KiB of state, and each event changes one word of it.
struct LargeState;

impl Model for LargeState {
    type State = Vec<u64>;
    type Event = usize;

    fn lp_count(&self) -> usize {
        64
    }

    fn init(&self, ctx: &mut Context<usize>) -> Vec<u64> {
        (0..16).for_each(|word| ctx.send(ctx.lp(), word as f64 / 16.0, word));
        vec![0; 8192]
    }

    fn handle(&self, words: &mut Vec<u64>, &word: &usize, ctx: &mut Context<usize>) {
        words[word] += 1;
        let to = if ctx.uniform() < 0.25 { ctx.random_lp() } else { ctx.lp() };
        let (delay, word) = (ctx.exponential(1.0), ctx.rng().random_range(0..words.len()));
        ctx.send(to, delay, word);
    }
}

impl Reversible for LargeState {
    type Undo = ();

    fn handle_reversibly(
        &self,
        words: &mut Vec<u64>,
        word: &usize,
        ctx: &mut Context<usize>,
        (): &mut (),
    ) {
        self.handle(words, word, ctx);
    }

    fn undo(&self, words: &mut Vec<u64>, &word: &usize, (): ()) {
        words[word] -= 1;
    }
}

/// The event rates of several *contenders*, which are the simulations being compared. For each
/// contender it holds one rate per repeat, in millions of events a second.
struct Comparison(Vec<Vec<f64>>);

impl Comparison {
    /// Calls `run` with each contender's index in turn, and repeats that [`REPEATS`] times.
    fn run(
        contenders: usize,
        run: impl Fn(usize) -> Result<Stats, warpline::Error>,
    ) -> Fallible<Self> {
        let mut rates = vec![Vec::new(); contenders];
        for turn in 0..REPEATS * contenders {
            rates[turn % contenders]
                .push(run(turn % contenders)?.event_rate.ok_or("no time passed")? / 1e6);
        }
        Ok(Self(rates))
    }

    /// Returns a contender's median rate.
    fn rate(&self, contender: usize) -> f64 {
        median(self.0[contender].clone())
    }

    /// Returns the median of the rate of `first` divided by the rate of `second`. Each ratio is
    /// taken within one repeat, which cancels slow changes in the machine's speed.
    fn ratio(&self, first: usize, second: usize) -> f64 {
        median(self.0[first].iter().zip(&self.0[second]).map(|(a, b)| a / b).collect())
    }
}

/// Returns the median of exactly [`REPEATS`] values.
fn median(mut values: Vec<f64>) -> f64 {
    *values.select_nth_unstable_by(REPEATS / 2, f64::total_cmp).1
}

/// Prints the table of shapes.
fn shapes() -> Fallible<()> {
    println!(
        "{:18}{:>14}{:>14}{:>16}{:>18}",
        "shape", "sequential", "2 workers", "of exponential", "of best by hand"
    );
    for shape in &SHAPES {
        let two = |shape| {
            Simulation::<Shape>::new(shape).end(EVENTS / LPS as f64 * shape.mean).threads(2)
        };
        // Contender 0 is the sequential engine, 1 is two workers, and 2 is two workers on the
        // baseline. The rest are two workers with a fixed interval between global virtual time
        // (GVT) rounds and a fixed optimism window.
        let mut contenders =
            vec![two(shape).engine(Engine::Sequential), two(shape), two(&BASELINE)];
        for (interval, window) in [(256, 0.1), (1024, 0.4), (4096, 1.5)] {
            contenders.push(
                two(shape)
                    .gvt_interval(GvtInterval::Events(interval))
                    .throttle(Throttle::Window(window * shape.mean)),
            );
        }
        let comparison =
            Comparison::run(contenders.len(), |index| Ok(contenders[index].run()?.stats))?;
        let of_best = (3..contenders.len())
            .map(|by_hand| comparison.ratio(1, by_hand))
            .fold(f64::MAX, f64::min);
        let (name, of_plain) = (shape.name, comparison.ratio(1, 2));
        println!(
            "{name:18}{:>10.1} M/s{:>10.1} M/s{of_plain:>16.2}{of_best:>18.2}",
            comparison.rate(0),
            comparison.rate(1)
        );
    }
    Ok(())
}

/// Prints the table that compares the ways of restoring a large state.
fn large_state() -> Fallible<()> {
    let two = Simulation::new(&LargeState).threads(2);
    let comparison = Comparison::run(3, |way| {
        let outcome = match way {
            0 => internals::run_copying_always(&two.clone().end(50.0)),
            1 => two.clone().end(1000.0).run(),
            _ => two.clone().end(1000.0).undo_records().run(),
        };
        Ok(outcome?.stats)
    })?;
    println!("\n64 KiB state, 2 workers");
    for (index, way) in
        ["a copy at every event", "automatic checkpoints", "undo records"].iter().enumerate()
    {
        println!(
            "{way:24}{:>8.2} M/s{:>8.1} times",
            comparison.rate(index),
            comparison.ratio(index, 0)
        );
    }
    Ok(())
}

fn main() -> Fallible<()> {
    shapes().and_then(|()| large_state())
}
