//! What a handler has asked for. The engine acts on it once the handler has returned.

use std::panic::resume_unwind;

use super::exponential::Ziggurat;
use super::output::{Audience, Emitted};
use super::timer::Timer;
use crate::base::LpId;
use crate::error::FaultKind;
use crate::event::{Depth, Event, Payload, earliest_arrival};
use crate::platform::memory::growth;

pub(crate) struct Outbox<E> {
    pub rules: SendRules,
    /// The sends, apart from one that a context keeps as its [first](super::Context::first). They do not have
    /// their priorities yet. An engine that runs a tick at a time lets those of many handlers gather here.
    pub sends: Vec<Event<E>>,
    /// One look at this tells the engine that a handler has done nothing but send.
    pub requests: Vec<Request>,
    pub(super) ziggurat: &'static Ziggurat,
}

#[derive(Clone, Copy)]
pub(crate) struct SendRules {
    pub lp_count: u32,
    pub lookahead: f64,
    /// More events than this from one handler cannot fit in the memory limit.
    pub most_sends: usize,
    /// What substreams are made from.
    pub stream_seed: u64,
    pub audience: Audience,
}

/// The first send of a handler, while it is kept in the context.
#[derive(PartialEq)]
pub(crate) struct Outgoing<E> {
    pub time: f64,
    pub depth: Depth,
    pub to: LpId,
    /// It is wrapped for the same reason as the payload.
    pub is_timer: Payload<bool>,
    pub payload: Payload<E>,
}

#[derive(PartialEq)]
pub(crate) enum Request {
    EndRun,
    /// One of the handler's sends is a timer.
    Arm(Timer),
    Cancel(Timer),
    Emit(Emitted),
}

impl<E> Outbox<E> {
    pub fn new(rules: SendRules) -> Self {
        let (sends, requests) = (Vec::with_capacity(16), Vec::new());
        Self { rules, sends, requests, ziggurat: Ziggurat::get() }
    }

    #[inline]
    pub(super) fn request(&mut self, request: Request) {
        if self.requests.len() == self.requests.capacity() {
            let count = self.requests.len();
            self.rules.make_room(&mut self.requests, count);
        }
        self.requests.push(request);
    }

    pub fn clear(&mut self) {
        self.sends.clear();
        self.requests.clear();
    }
}

impl SendRules {
    /// Grows `sends`, unless the running handler has made too many with its `count` of them.
    #[cold]
    pub(super) fn make_room<T>(&self, sends: &mut Vec<T>, count: usize) {
        if count > self.most_sends / 2 || growth::try_grow(sends, 1).is_err() {
            fail(FaultKind::TooManySends);
        }
    }

    /// Whether a send misses the lookahead only by rounding.
    #[inline(always)]
    pub(super) fn forgives(&self, now: f64, time: f64, delay: f64) -> bool {
        // At a time so large that the lookahead vanishes in it, only the delay tells.
        time >= earliest_arrival(now, self.lookahead) && delay >= self.lookahead / 2.0
    }

    /// Fails with what is wrong with a send.
    #[cold]
    pub(super) fn refuse(&self, to: LpId, time: f64, delay: f64, is_timely: bool) -> ! {
        fail(if to.0 >= self.lp_count {
            FaultKind::NoSuchLp { to, lp_count: self.lp_count as usize }
        } else if !(delay >= 0.0 && time.is_finite()) {
            FaultKind::BadDelay { delay }
        } else if !is_timely {
            FaultKind::BelowLookahead { delay, lookahead: self.lookahead }
        } else {
            FaultKind::ZeroDelayLoop
        })
    }
}

/// Leaves the handler at once, without running the panic hook.
#[cold]
pub(super) fn fail(kind: FaultKind) -> ! {
    resume_unwind(Box::new(kind))
}
