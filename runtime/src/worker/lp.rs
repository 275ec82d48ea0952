//! One logical process as the engines hold it, and the calls that run a handler on it.
//!
//! There are two ways to run a handler. [`Lp::handle`] is for loops that execute one event at a
//! time. It returns the handler's first send by value, so an event with one send never goes through
//! the outbox. [`Lp::handle_in_tick`] is for ticks, where the sends of many handlers gather in the
//! outbox.

use super::guard::guarded;
use crate::base::LpId;
use crate::error::FaultKind;
use crate::event::{Event, Key, Tag};
use crate::model::{Context, Model, Outbox, Outgoing, Stream};
use crate::platform::drain_each;

/// The model's state `S` for one LP, with what the engine keeps beside it. `J` is the LP's
/// [journal](super::Saver::Journal), which depends on the way of saving state.
pub(crate) struct Lp<S, J = ()> {
    pub rng: Stream,
    /// The number of events that the LP has sent, not counting undone sends. It goes into the key
    /// of the next send.
    pub sends: u64,
    /// The number of events that the LP has executed and not undone. It may wrap, because it only
    /// goes into the digest and into estimates of how busy the LP is.
    pub executed: u32,
    /// The position in the history of the LP's latest speculative execution. The link is stale once
    /// that execution has left the history, as [`history`](super::history) explains.
    pub latest: u32,
    pub state: S,
    pub journal: J,
}

/// The outcome of a handler: its first send, if it made any, or its fault. Any further sends are in
/// the outbox.
pub(crate) type Handled<E> = Result<Option<Outgoing<E>>, Box<FaultKind>>;

impl<S, J> Lp<S, J> {
    /// Returns a copy of the LP without the parts that are tied to a worker: its journal and its
    /// link into the history. The function `state` makes the copy's state, for example by borrowing
    /// or cloning.
    pub fn detach<'a, T>(&'a self, state: impl FnOnce(&'a S) -> T) -> Lp<T> {
        let (rng, state) = (self.rng.clone(), state(&self.state));
        Lp { rng, sends: self.sends, executed: self.executed, latest: 0, state, journal: () }
    }

    /// Runs `handler` on this LP for `event`. The caller then passes the first send to
    /// [`dispatch`](Self::dispatch).
    #[inline(always)]
    pub fn handle<E, P>(
        &mut self,
        event: &Event<P>,
        outbox: &mut Outbox<E>,
        handler: impl FnOnce(&mut S, &mut Context<E>),
    ) -> Handled<E> {
        let mut ctx = Context::new(event.to, event.key, self.sends, &mut self.rng, outbox);
        guarded(
            #[inline(always)]
            || handler(&mut self.state, &mut ctx),
        )?;
        Ok(ctx.first)
    }

    /// Runs `handler` on this LP for `event`, and leaves all its sends in the outbox, marked with
    /// `tag`. Returns the bits of the least time among the sends.
    ///
    /// The caller must add the number of sends to `self.sends`, and give the sends their
    /// priorities.
    #[inline(always)]
    pub fn handle_in_tick<E>(
        &mut self,
        event: &Event<E>,
        tag: Tag,
        outbox: &mut Outbox<E>,
        handler: impl FnOnce(&mut S, &mut Context<E>),
    ) -> Result<u64, Box<FaultKind>> {
        let mut ctx = Context::new(event.to, event.key, self.sends, &mut self.rng, outbox);
        (ctx.keeps_first, ctx.tag) = (false, tag);
        guarded(
            #[inline(always)]
            || handler(&mut self.state, &mut ctx),
        )?;
        // `ctx.first` is always `None` here. Forgetting it saves the check for a value to drop.
        std::mem::forget(ctx.first);
        Ok(ctx.soonest)
    }

    /// Turns the sends of the handler that has just run into finished events, and passes each to
    /// `deliver`, in order. `id` is this LP's id. Returns the number of sends after the first.
    #[inline(always)]
    pub fn dispatch<M: Model>(
        &mut self,
        model: &M,
        id: LpId,
        first: Option<Outgoing<M::Event>>,
        outbox: &mut Outbox<M::Event>,
        mut deliver: impl FnMut(Event<M::Event>),
    ) -> u64 {
        let Some(send) = first else { return 0 };
        let serial = self.sends;
        self.sends += 1;
        deliver(event_of(model, send, id, serial));
        let more = outbox.sends.len() as u64;
        if more > 0 {
            self.sends += more;
            drain_each(&mut outbox.sends, |mut event| {
                event.key = event.key.with_priority(model.event_priority(&event.payload));
                deliver(event);
            });
        }
        more
    }
}

/// Builds the event for the send of `sender` that has the number `serial`.
#[inline(always)]
fn event_of<M: Model>(
    model: &M,
    Outgoing { time, depth, to, is_timer, payload }: Outgoing<M::Event>,
    sender: LpId,
    serial: u64,
) -> Event<M::Event> {
    let key = Key::at_depth(time, depth, model.event_priority(&payload), sender, serial);
    Event { key, to, tag: Tag::FINAL.timer_if(*is_timer), payload }
}
