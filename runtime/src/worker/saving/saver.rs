//! The interface between a worker and a way of saving states.

use crate::control::RoundResult;
use crate::event::{Event, Key};
use crate::model::{Context, Model, Outbox};
use crate::outcome::Counters;
use crate::worker::lp::Lp;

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
