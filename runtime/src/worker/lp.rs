//! One logical process, as the engines hold it.

use super::guard::guarded;
use crate::base::LpId;
use crate::error::FaultKind;
use crate::event::{Event, Key, Tag};
use crate::model::{Context, Model, Outbox, Outgoing, Stream};
use crate::platform::drain_each;

/// `J` is whatever the way of saving state keeps for each LP.
pub(crate) struct Lp<S, J = ()> {
    pub rng: Stream,
    /// Events sent, and not taken back.
    pub sends: u64,
    /// Events executed and not undone. It may wrap: it only salts the digest and weighs the LP.
    pub executed: u32,
    /// Where in the worker's history this LP's latest undo is, if it is still there.
    pub latest: u32,
    pub state: S,
    pub journal: J,
}

/// A handler's first send (the others are in the outbox), or its failure.
pub(crate) type Handled<E> = Result<Option<Outgoing<E>>, Box<FaultKind>>;

impl<S, J> Lp<S, J> {
    /// The LP with nothing in it that is tied to a worker, and with what `state` makes of its state.
    pub fn detach<'a, T>(&'a self, state: impl FnOnce(&'a S) -> T) -> Lp<T> {
        let (rng, state) = (self.rng.clone(), state(&self.state));
        Lp { rng, sends: self.sends, executed: self.executed, latest: 0, state, journal: () }
    }

    /// Runs `handler` on this LP for `event`.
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

    /// Runs `handler` on this LP for `event`, and leaves all its sends in the outbox, with this `tag`. Returns
    /// the bits of the least time among them. The caller must count them.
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
        // There is no first send, and forgetting that saves a test for something to drop.
        std::mem::forget(ctx.first);
        Ok(ctx.soonest)
    }

    /// Makes events of what the handler has just sent, and passes each to `deliver`, in order. Returns how
    /// many sends there were after the first.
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
