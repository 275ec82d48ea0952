//! Small models from closures, and the list of schemes that every fault test runs on.
//!
//! Each pair of a state and an event type compiles all engines again, which takes seconds. So a test uses numbers
//! where it can, and otherwise a [`Boxed`].

use std::any::Any;
use std::fmt::Debug;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use warpline::*;

type Init<S, E> = Box<dyn Fn(&mut Context<E>) -> S + Sync>;
type Handle<S, E> = Box<dyn Fn(&mut S, &E, &mut Context<E>) + Sync>;
type Commit<E> = Box<dyn Fn(LpId, Time, &E) + Sync>;

pub struct Toy<S = u64, E = u64> {
    pub lps: usize,
    pub lookahead: f64,
    pub init: Init<S, E>,
    pub handle: Handle<S, E>,
    pub commit: Commit<E>,
    pub worker_of: fn(LpId, usize) -> Option<usize>,
    pub priority: fn(&E) -> i8,
    pub state_bytes: fn(&S) -> usize,
    pub event_bytes: fn(&E) -> usize,
}

impl<S, E> Toy<S, E> {
    pub fn new(
        lps: usize,
        init: impl Fn(&mut Context<E>) -> S + Sync + 'static,
        handle: impl Fn(&mut S, &E, &mut Context<E>) + Sync + 'static,
    ) -> Self {
        Self {
            lps,
            lookahead: 0.0,
            init: Box::new(init),
            handle: Box::new(handle),
            commit: Box::new(|_, _, _| {}),
            worker_of: |_, _| None,
            priority: |_| 0,
            state_bytes: |_| 0,
            event_bytes: |_| 0,
        }
    }

    pub fn with_lookahead(self, lookahead: f64) -> Self {
        Self { lookahead, ..self }
    }
}

impl<S: Clone + Send, E: Clone + Send> Model for Toy<S, E> {
    type State = S;
    type Event = E;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn init(&self, ctx: &mut Context<E>) -> S {
        (self.init)(ctx)
    }

    fn handle(&self, state: &mut S, event: &E, ctx: &mut Context<E>) {
        (self.handle)(state, event, ctx);
    }

    fn commit(&self, lp: LpId, time: Time, event: &E) {
        (self.commit)(lp, time, event);
    }

    fn worker_of(&self, lp: LpId, workers: usize) -> Option<usize> {
        (self.worker_of)(lp, workers)
    }

    fn event_priority(&self, event: &E) -> i8 {
        (self.priority)(event)
    }

    fn state_heap_bytes(&self, state: &S) -> usize {
        (self.state_bytes)(state)
    }

    fn event_heap_bytes(&self, event: &E) -> usize {
        (self.event_bytes)(event)
    }
}

pub trait Value: Any + Send + Debug {
    fn copy(&self) -> Boxed;
    fn equals(&self, other: &Boxed) -> bool;
}

impl<T: Any + Send + Debug + Clone + PartialEq> Value for T {
    fn copy(&self) -> Boxed {
        Boxed::new(self.clone())
    }

    fn equals(&self, other: &Boxed) -> bool {
        self == other.get()
    }
}

/// Any value, on the heap.
#[derive(Debug)]
pub struct Boxed(Box<dyn Value>);

impl Boxed {
    pub fn new(value: impl Value) -> Self {
        Self(Box::new(value))
    }

    pub fn get<T: Any>(&self) -> &T {
        (&*self.0 as &dyn Any).downcast_ref().unwrap()
    }

    pub fn get_mut<T: Any>(&mut self) -> &mut T {
        (&mut *self.0 as &mut dyn Any).downcast_mut().unwrap()
    }
}

impl Clone for Boxed {
    fn clone(&self) -> Self {
        (*self.0).copy()
    }
}

impl PartialEq for Boxed {
    fn eq(&self, other: &Self) -> bool {
        (*self.0).equals(other)
    }
}

/// A model with states of any type.
pub fn boxed<S: Value, E>(
    lps: usize,
    init: impl Fn(&mut Context<E>) -> S + Sync + 'static,
    handle: impl Fn(&mut S, &E, &mut Context<E>) + Sync + 'static,
) -> Toy<Boxed, E> {
    Toy::new(
        lps,
        move |ctx| Boxed::new(init(ctx)),
        move |state, event, ctx| handle(state.get_mut(), event, ctx),
    )
}

/// A model whose states are plain arrays of 1 MiB.
pub fn huge(lps: usize) -> Toy<[u64; 1 << 17]> {
    Toy::new(
        lps,
        |ctx| [one_each(ctx); 1 << 17],
        |words, event, ctx| hop(&mut words[*event as usize % 1000], event, ctx),
    )
}

pub fn on_small_stack(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        _ = std::thread::Builder::new().stack_size(512 << 10).spawn_scoped(scope, work).unwrap()
    });
}

/// An `init` that gives each LP one event.
pub fn one_each(ctx: &mut Context<u64>) -> u64 {
    let delay = ctx.exponential(1.0);
    ctx.send(ctx.lp(), delay, 0);
    0
}

/// A handler that folds the event into an order-sensitive state, and sends one on to anyone.
pub fn hop(state: &mut u64, event: &u64, ctx: &mut Context<u64>) {
    *state = fold(*state, *event);
    let (to, delay) = (ctx.random_lp(), 0.1 + ctx.exponential(0.9));
    ctx.send(to, delay, *state);
}

pub fn hopping(lps: usize) -> Toy {
    Toy::new(lps, one_each, hop).with_lookahead(0.1)
}

pub fn fold(state: u64, value: u64) -> u64 {
    (state.rotate_left(23) ^ value).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

pub fn nap(micros: u64) {
    std::thread::sleep(Duration::from_micros(micros));
}

pub fn sequential<M: Model>(model: &M) -> Simulation<'_, M> {
    Simulation::new(model).engine(Engine::Sequential)
}

/// Collects the numbers that a run emits.
pub fn listen<M: Model>(
    simulation: Simulation<M>,
    order: OutputOrder,
) -> (Simulation<M>, Receiver<Output<u64>>) {
    let (sender, outputs) = mpsc::channel();
    (simulation.on_output(order, move |output| sender.send(output)), outputs)
}

/// Every parallel scheme that suits the model.
pub fn schemes<M: Model>(model: &M, threads: usize) -> Vec<Simulation<'_, M>> {
    let base = Simulation::new(model).threads(threads);
    let mut all: Vec<_> = Gvt::ALL.iter().map(|&gvt| base.clone().gvt(gvt)).collect();
    all.extend([
        base.clone().throttle(Throttle::None).mapping(Mapping::RoundRobin),
        base.clone().throttle(Throttle::SmallWorld(0.5)).gvt(Gvt::Barrier),
        base.clone().balance(Balance::Steal).lvt_profile(LvtProfile::Lps),
        base.clone().engine(Engine::Breathing),
        internals::restless(base.clone(), 3),
    ]);
    all.extend((model.lookahead() > 0.0).then(|| base.engine(Engine::Conservative)));
    all
}

pub fn with_oracle<M: Model>(model: &M, threads: usize) -> Vec<Simulation<'_, M>> {
    std::iter::once(sequential(model)).chain(schemes(model, threads)).collect()
}

#[track_caller]
pub fn assert_same<S: PartialEq>(oracle: &Outcome<S>, other: &Outcome<S>, context: impl Debug) {
    let result =
        |stats: &Stats| (stats.status, stats.digest, stats.events_committed, stats.final_gvt);
    assert_eq!(result(&other.stats), result(&oracle.stats), "{context:?}");
    assert!(other.states == oracle.states, "the states differ: {context:?}");
    let stats = &other.stats;
    assert_eq!(stats.events_processed, stats.events_committed + stats.events_rolled_back);
}

/// Checks every scheme against the oracle, and returns the oracle's outcome and their statistics.
#[track_caller]
pub fn agree<M: Model<State: PartialEq>>(
    model: &M,
    threads: usize,
    end: f64,
) -> (Outcome<M::State>, Vec<Stats>) {
    let oracle = sequential(model).end(end).run().unwrap();
    let check = |scheme: Simulation<M>| {
        let outcome = scheme.clone().end(end).run().unwrap();
        assert_same(&oracle, &outcome, scheme.plan());
        outcome.stats
    };
    let stats = schemes(model, threads).into_iter().map(check).collect();
    (oracle, stats)
}

/// Asserts that the `runs` have taken every path of a tick, apart from the `exceptions`.
#[track_caller]
pub fn assert_tick_paths_ran<'a>(runs: impl IntoIterator<Item = &'a Stats>, exceptions: &[&str]) {
    let paths: Vec<_> = runs.into_iter().map(internals::tick_paths).collect();
    let has_run = |index: usize| paths.iter().any(|run| run[index].1 > 0);
    let names = paths[0].iter().enumerate().filter(|&(index, _)| !has_run(index));
    let missed: Vec<_> =
        names.map(|(_, path)| path.0).filter(|it| !exceptions.contains(it)).collect();
    assert!(missed.is_empty(), "no run has taken these paths: {missed:?}");
}

/// A stress test in which nothing was undone shows nothing.
#[track_caller]
pub fn assert_rolled_back(runs: &[Stats]) {
    let sum = |of: fn(&Stats) -> u64| runs.iter().map(of).sum::<u64>();
    assert!(sum(|stats| stats.rollbacks_primary) > 0 && sum(|stats| stats.anti_messages) > 0);
}
