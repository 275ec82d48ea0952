//! The ways of getting an LP's state back. The worker itself restores the random stream and sends.

mod periodic;

use super::lp::Lp;
use crate::event::Event;
use crate::model::{Context, Model, Outbox, Reversible};
pub(crate) use periodic::Periodic;

pub(crate) trait Saver<M: Model>: Default {
    /// What is kept with each executed event.
    type Saved;
    /// What is kept with each LP.
    type Journal: Default + Send;
    const UNDOES: bool = true;

    /// Called just before `event` is handled.
    fn save(
        &mut self,
        model: &M,
        lp: &mut Lp<M::State, Self::Journal>,
        event: &Event<M::Event>,
    ) -> Self::Saved;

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

    /// The LP's earliest uncommitted event has been committed.
    fn commit(&mut self, _: &mut Self::Journal) {}

    /// The memory in all journals.
    fn journal_bytes(&self) -> u64 {
        0
    }

    /// Frees all of a journal that no uncommitted event needs.
    fn shed(&mut self, _: &mut Self::Journal) {}

    /// Says whether memory matters more than time from now on. Returns true if that is news.
    fn economise(&mut self) -> bool {
        false
    }
}

/// For engines that never roll back.
#[derive(Default)]
pub(crate) struct Never;

impl<M: Model> Saver<M> for Never {
    type Saved = ();
    type Journal = ();
    const UNDOES: bool = false;

    fn save(&mut self, _: &M, _: &mut Lp<M::State>, _: &Event<M::Event>) {}

    /// Reached only in a failed run, whose states nobody sees.
    fn undo(&mut self, _: &M, _: &mut Lp<M::State>, _: &M::Event, (): ()) {}
}

/// A copy of the state before every event.
#[derive(Default)]
pub(crate) struct EveryEvent;

impl<M: Model> Saver<M> for EveryEvent {
    type Saved = M::State;
    type Journal = ();

    #[inline(always)]
    fn save(&mut self, _: &M, lp: &mut Lp<M::State>, _: &Event<M::Event>) -> M::State {
        lp.state.clone()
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
    fn save(&mut self, _: &M, _: &mut Lp<M::State>, _: &Event<M::Event>) -> M::Undo {
        M::Undo::default()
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
