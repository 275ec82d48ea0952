//! One logical process, as the engines hold it.

use super::guard::guarded;
use crate::error::FaultKind;
use crate::event::{Event, Key};
use crate::model::{Context, LpId, Outbox, Outgoing, Stream};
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
    pub(crate) fn new(lp: LpId, key: Key, rng: &'a mut Stream, outbox: &'a mut Outbox<E>) -> Self {
        Self { lp, now: key.time(), depth: key.depth(), rng, first: None, outbox }
    }
}

impl<S, J> Lp<S, J> {
    /// Runs `handler` on this LP for `event`.
    #[inline(always)]
    pub fn handle<E>(
        &mut self,
        event: &Event<E>,
        outbox: &mut Outbox<E>,
        handler: impl FnOnce(&mut S, &mut Context<E>),
    ) -> Handled<E> {
        let mut ctx = Context::new(event.to, event.key, &mut self.rng, outbox);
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
    pub fn dispatch<E>(
        &mut self,
        id: LpId,
        first: Option<Outgoing<E>>,
        outbox: &mut Outbox<E>,
        mut deliver: impl FnMut(Key, LpId, E),
    ) -> u64 {
        let Some(send) = first else { return 1 };
        let serial = self.sends;
        self.sends += 1;
        deliver(Key::new(send.time, send.depth as u32, id, serial), send.to, send.payload);
        let more = outbox.sends.len();
        if more == 0 {
            return 1;
        }
        self.sends += more as u64;
        for (send, serial) in outbox.sends.drain(..).zip(serial + 1..) {
            deliver(Key::new(send.time, send.depth as u32, id, serial), send.to, send.payload);
        }
        1 + more as u64 / SENDS_PER_WORK
    }
}
