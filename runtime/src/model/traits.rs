//! The traits that a model implements.

use super::context::Context;
use crate::base::{LpId, Time};

/// A simulation model: a fixed set of logical processes (LPs) that send each other events.
///
/// A handler may run speculatively, be undone and run again, so what it does must follow from its
/// arguments and `self` alone: no clocks, no globals, no I/O, and randomness only from the
/// [`Context`]. Results leave it through [`Context::emit`].
///
/// A handler may panic. If it only did so because it ran too early, nobody hears of it; otherwise
/// the run ends with [`Error::Model`](crate::Error::Model). It must return, though, even from a
/// state that only speculation can reach.
pub trait Model: Sync {
    /// What one LP remembers. A clone must share nothing mutable with the original.
    type State: Clone + Send;
    /// What LPs send each other.
    type Event: Clone + Send;

    /// The number of LPs. Their ids count from 0.
    fn lp_count(&self) -> usize;

    /// Builds the state of the LP [`ctx.lp()`](Context::lp) at time 0, and sends its first events.
    fn init(&self, ctx: &mut Context<Self::Event>) -> Self::State;

    /// Executes one event.
    fn handle(&self, state: &mut Self::State, event: &Self::Event, ctx: &mut Context<Self::Event>);

    /// Runs exactly once for each event that can no longer be undone, in each LP's own order.
    /// Calls for different LPs may come at the same time, from different threads.
    ///
    /// To output a value computed from the state, use [`Context::emit`].
    fn commit(&self, lp: LpId, time: Time, event: &Self::Event) {
        let _ = (lp, time, event);
    }

    /// The least delay of any event that a handler sends to *another* LP. Every engine enforces it,
    /// and saves no state for events that it makes safe. The conservative engine needs it above 0.
    ///
    /// Rounding is forgiven: an event may come early by 2 parts in 10¹⁵ of its time, though by no more
    /// than a thousandth of the lookahead. It keeps the time that it was given.
    fn lookahead(&self) -> f64 {
        0.0
    }

    /// Orders events that have one time and one zero-delay depth: the lower goes first. A child still
    /// follows its parent. It is asked as `event` is sent, and must not panic.
    fn event_priority(&self, event: &Self::Event) -> i8 {
        let _ = event;
        0
    }

    /// The worker, below `workers`, that should run `lp`. `None` leaves it to the
    /// [`Mapping`](crate::Mapping). The choice changes speed, never results. A run that tunes
    /// itself asks again for each number of active workers, and moves no LP that has an answer otherwise.
    fn worker_of(&self, lp: LpId, workers: usize) -> Option<usize> {
        let _ = (lp, workers);
        None
    }

    /// Whom `lp` sends to, and how often, in any one unit. Its events to itself count towards its load.
    /// [`Mapping::Traffic`](crate::Mapping::Traffic) partitions this graph. If no LP has an answer, it
    /// measures one in a pilot run.
    fn traffic_from(&self, lp: LpId) -> Option<Vec<(LpId, f64)>> {
        let _ = lp;
        None
    }

    /// A lower bound on the events that [`init`](Self::init) sends in all. It lets a run that
    /// cannot fit in memory be refused before anything is allocated.
    fn initial_events(&self) -> u64 {
        0
    }

    /// The work that handling `event` does beyond that of a typical one, in units of about one
    /// floating-point operation. Only an [emulated machine](crate::Emulation) and
    /// [`predict`](crate::Simulation::predict) ask.
    fn event_work(&self, lp: LpId, time: Time, event: &Self::Event) -> u64 {
        let _ = (lp, time, event);
        0
    }

    /// The heap memory that `state` owns, which then counts towards the memory limit. It is asked
    /// before and after every event, so it should be quick: a capacity, or a running total.
    fn state_heap_bytes(&self, state: &Self::State) -> usize {
        let _ = state;
        0
    }

    /// The heap memory that `event` owns, which then counts towards the memory limit.
    fn event_heap_bytes(&self, event: &Self::Event) -> usize {
        let _ = event;
        0
    }
}

/// Opts a model into undo records, for states so large that even an occasional copy is too dear.
/// It takes effect with [`Simulation::undo_records`](crate::Simulation::undo_records), and
/// [`Simulation::check`](crate::Simulation::check) finds mistakes in it.
pub trait Reversible: Model {
    /// What it takes to reverse one event.
    type Undo: Default + Send;

    /// Does what [`Model::handle`] does, and notes in `undo` how to reverse it. Note each change
    /// *before* making it: a handler that panics half-way is undone from what it has noted so far.
    fn handle_reversibly(
        &self,
        state: &mut Self::State,
        event: &Self::Event,
        ctx: &mut Context<Self::Event>,
        undo: &mut Self::Undo,
    );

    /// Puts `state` back as it was before `event`. The runtime reverses sends and random draws.
    fn undo(&self, state: &mut Self::State, event: &Self::Event, undo: Self::Undo);
}
