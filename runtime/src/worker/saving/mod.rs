//! The ways of getting an LP's state back. The worker itself restores the random stream and sends.

mod periodic;
mod price;
mod round_trip;

use super::lp::Lp;
use crate::control::RoundResult;
use crate::event::{Event, Key};
use crate::metrics::Meter;
use crate::model::{Context, Model, Outbox, Reversible};
use crate::outcome::Counters;
pub(crate) use periodic::Periodic;
pub(crate) use round_trip::{RoundTrip, round_trip};

pub(crate) trait Saver<M: Model>: Default + Send + 'static {
    /// What is kept with each executed event.
    type Saved: Send;
    /// What is kept with each LP.
    type Journal: Default + Send;
    /// Whether saving can cost enough that an LP should rather wait.
    const IS_PRICED: bool = false;
    /// What each speculative event copies, on an emulated machine's account.
    const COPIED_BYTES: usize = size_of::<Self::Saved>();

    /// Called just before a speculative `event` is handled. What is to be kept goes straight into
    /// the empty `place`, so that a copy of a state need not pass through the stack.
    fn save<'p>(
        &mut self,
        place: &'p mut Option<Self::Saved>,
        model: &M,
        lp: &mut Lp<M::State, Self::Journal>,
        event: &Event<M::Event>,
    ) -> &'p mut Self::Saved;

    /// Called just before a safe one is.
    #[inline(always)]
    fn pass(&mut self, _: &M, _: &mut Lp<M::State, Self::Journal>, _: &Event<M::Event>) {}

    /// Whether there is memory for what running an event of the LP would save.
    #[inline(always)]
    fn can_save(&self, _: &M, _: &Lp<M::State, Self::Journal>) -> bool {
        true
    }

    /// Whether the LP should run an event that is `_reach` of the way from the floor to the limit.
    #[inline(always)]
    fn is_worth_saving(
        &self,
        _: &Lp<M::State, Self::Journal>,
        _reach: impl FnOnce() -> f64,
    ) -> bool {
        true
    }

    #[inline(always)]
    fn handle(
        model: &M,
        state: &mut M::State,
        event: &M::Event,
        ctx: &mut Context<M::Event>,
        _: &mut Self::Saved,
    ) {
        model.handle(state, event, ctx);
    }

    /// Undoes the LP's latest event. The state need not be right until [`settle`](Self::settle).
    fn undo(
        &mut self,
        model: &M,
        lp: &mut Lp<M::State, Self::Journal>,
        event: &M::Event,
        saved: Self::Saved,
    );

    /// Ends a series of undos on one LP. `scratch` is empty, and is left so.
    fn settle(
        &mut self,
        _: &M,
        _: &mut Lp<M::State, Self::Journal>,
        _scratch: &mut Outbox<M::Event>,
    ) {
    }

    /// Takes in a round, and the worker's own tally.
    fn observe(&mut self, _: &RoundResult, _: &Counters) {}

    /// Between two rounds, it has become certain that no event below this key will be undone.
    fn note_commits(&mut self, _bound: Key) {}

    /// The time spent on saving since the last call.
    fn take_nanos(&mut self) -> u64 {
        0
    }

    /// The memory in all journals.
    fn journal_bytes(&self) -> u64 {
        0
    }

    /// Frees all of a journal that no uncommitted event needs.
    fn shed(&mut self, _: &M, _: &mut Self::Journal) {}

    /// Frees all of it, when every event is committed and the state is about to be changed by hand.
    fn forget(&mut self, _: &M, _: &mut Self::Journal) {}
}

/// A copy of the state before every speculative event.
pub(crate) struct EveryEvent(Meter);

impl Default for EveryEvent {
    fn default() -> Self {
        Self(Meter::sampling())
    }
}

impl<M: Model> Saver<M> for EveryEvent {
    type Saved = M::State;
    type Journal = ();

    #[inline(always)]
    fn save<'p>(
        &mut self,
        place: &'p mut Option<M::State>,
        _: &M,
        lp: &mut Lp<M::State>,
        _: &Event<M::Event>,
    ) -> &'p mut M::State {
        let started = if size_of::<M::State>() > 0 { self.0.start() } else { None };
        let saved = place.insert(lp.state.clone());
        self.0.stop(started);
        saved
    }

    fn take_nanos(&mut self) -> u64 {
        self.0.take_nanos()
    }

    fn undo(&mut self, _: &M, lp: &mut Lp<M::State>, _: &M::Event, saved: M::State) {
        lp.state = saved;
    }
}

/// The model's own undo records.
#[derive(Default)]
pub(crate) struct UndoLog;

impl<M: Reversible> Saver<M> for UndoLog {
    type Saved = M::Undo;
    type Journal = ();

    #[inline(always)]
    fn save<'p>(
        &mut self,
        place: &'p mut Option<M::Undo>,
        _: &M,
        _: &mut Lp<M::State>,
        _: &Event<M::Event>,
    ) -> &'p mut M::Undo {
        place.insert(M::Undo::default())
    }

    #[inline(always)]
    fn handle(
        model: &M,
        state: &mut M::State,
        event: &M::Event,
        ctx: &mut Context<M::Event>,
        undo: &mut M::Undo,
    ) {
        model.handle_reversibly(state, event, ctx, undo);
    }

    fn undo(&mut self, model: &M, lp: &mut Lp<M::State>, event: &M::Event, undo: M::Undo) {
        model.undo(&mut lp.state, event, undo);
    }
}
