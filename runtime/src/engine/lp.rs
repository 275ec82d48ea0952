//! One logical process, as the engines hold it.

use crate::event::{Event, Key};
use crate::model::{Context, LpId, Outbox, Stream};

/// `J` is whatever the way of saving state keeps for each LP.
pub(crate) struct Lp<S, J = ()> {
    pub rng: Stream,
    /// Events sent, and not taken back.
    pub sends: u64,
    /// Events executed and not undone. It may wrap: it only salts the digest and weighs the LP.
    pub executed: u32,
    /// Where in the worker's history this LP's latest record is, if it is still there.
    pub latest: u32,
    pub state: S,
    pub journal: J,
}

impl<'a, E> Context<'a, E> {
    #[inline(always)]
    pub(crate) fn new(lp: LpId, key: Key, rng: &'a mut Stream, outbox: &'a mut Outbox<E>) -> Self {
        Self { lp, now: key.time(), depth: key.depth(), rng, outbox }
    }
}

impl<S, J> Lp<S, J> {
    /// Splits the LP into the two things that a handler of `event` gets.
    #[inline(always)]
    pub fn enter<'a, E>(
        &'a mut self,
        event: &Event<E>,
        outbox: &'a mut Outbox<E>,
    ) -> (&'a mut S, Context<'a, E>) {
        (&mut self.state, Context::new(event.to, event.key, &mut self.rng, outbox))
    }

    /// Numbers what the handler of `parent` has just sent, and passes each send to `deliver`.
    #[inline(always)]
    pub fn dispatch<E>(
        &mut self,
        id: LpId,
        parent: Key,
        outbox: &mut Outbox<E>,
        mut deliver: impl FnMut(Key, LpId, E),
    ) -> usize {
        let (first, count) = (self.sends, outbox.sends.len());
        self.sends += count as u64;
        while let Some(send) = outbox.sends.pop() {
            let key = parent.child(send.time, id, first + outbox.sends.len() as u64);
            deliver(key, send.to, send.payload);
        }
        count
    }
}
