//! One logical process, as the engines hold it.

use super::guard::guarded;
use crate::error::FaultKind;
use crate::event::{Event, Key};
use crate::model::{Context, LpId, Model, Outbox, Outgoing, Stream};
use crate::payload::Payload;
use crate::round::SENDS_PER_WORK;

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

impl<'a, E> Context<'a, E> {
    #[inline(always)]
    pub(crate) fn new(
        lp: LpId,
        key: Key,
        sends: u64,
        rng: &'a mut Stream,
        outbox: &'a mut Outbox<E>,
    ) -> Self {
        Self { lp, now: key.time(), depth: key.depth(), sends, rng, first: None, outbox }
    }
}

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

    /// Numbers what the handler has just sent, and passes each send to `deliver`, in
    /// order. Returns the event's part of a batch: a large fan-out ends the batch early, so that the
    /// memory it takes is noticed in time.
    #[inline(always)]
    pub fn dispatch<M: Model>(
        &mut self,
        model: &M,
        id: LpId,
        first: Option<Outgoing<M::Event>>,
        outbox: &mut Outbox<M::Event>,
        mut deliver: impl FnMut(Key, LpId, Payload<M::Event>),
    ) -> u64 {
        let Some(send) = first else { return 1 };
        let serial = self.sends;
        self.sends += 1;
        deliver(key_of(model, &send, id, serial), send.to, send.payload);
        let more = outbox.sends.len();
        if more == 0 {
            return 1;
        }
        self.sends += more as u64;
        for (send, serial) in outbox.sends.drain(..).zip(serial + 1..) {
            deliver(key_of(model, &send, id, serial), send.to, send.payload);
        }
        1 + more as u64 / SENDS_PER_WORK
    }
}

#[inline(always)]
fn key_of<M: Model>(model: &M, send: &Outgoing<M::Event>, sender: LpId, serial: u64) -> Key {
    Key::at_depth(send.time, send.depth, model.event_priority(&send.payload), sender, serial)
}
