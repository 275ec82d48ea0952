//! A handler's view of the simulation.

use std::panic::resume_unwind;

use rand::{Rng, RngExt};
use rand_distr::Exp1;

use super::{LpId, Stream, Time};
use crate::error::FaultKind;
use crate::limits::MAX_DEPTH;

/// The running LP's clock and random stream, and its way of sending events of type `E`.
pub struct Context<'a, E> {
    pub(crate) lp: LpId,
    pub(crate) now: f64,
    pub(crate) depth: u32,
    pub(crate) rng: &'a mut Stream,
    pub(crate) outbox: &'a mut Outbox<E>,
}

/// What the running handler has asked for. The engine acts on it once the handler has returned.
pub(crate) struct Outbox<E> {
    pub rules: SendRules,
    pub sends: Vec<Outgoing<E>>,
    pub ends_run: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct SendRules {
    pub lp_count: u32,
    pub lookahead: f64,
    /// More events than this from one handler cannot fit in the memory limit.
    pub most_sends: usize,
}

#[derive(PartialEq)]
pub(crate) struct Outgoing<E> {
    pub time: f64,
    pub to: LpId,
    pub payload: E,
}

impl<E> Outbox<E> {
    pub fn new(rules: SendRules) -> Self {
        Self { rules, sends: Vec::with_capacity(16), ends_run: false }
    }
}

impl<E> Context<'_, E> {
    /// The LP that is running.
    #[inline]
    pub fn lp(&self) -> LpId {
        self.lp
    }

    /// The time of the event being executed.
    #[inline]
    pub fn now(&self) -> Time {
        Time::new(self.now)
    }

    /// The LP's random stream, for samplers beyond the shortcuts below.
    #[inline]
    pub fn rng(&mut self) -> &mut Stream {
        self.rng
    }

    /// Draws uniformly from `[0, 1)`.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.rng.random()
    }

    /// Draws from the exponential distribution with this mean.
    #[inline]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        mean * self.rng.sample::<f64, _>(Exp1)
    }

    /// Draws uniformly from all LPs, this one included.
    #[inline]
    pub fn random_lp(&mut self) -> LpId {
        // Scaling 64 bits to at most 31 leaves a bias below 2^-33, and needs no rejection loop.
        let scaled = u128::from(self.rng.next_u64()) * u128::from(self.outbox.rules.lp_count);
        LpId((scaled >> 64) as u32)
    }

    /// Sends `event` to arrive at `to` after `delay`, which may be 0.
    ///
    /// The handler fails here, as if it had panicked, if `to` does not exist, if the delay is
    /// negative or not finite, or if it is below the [lookahead](crate::Model::lookahead).
    #[inline]
    pub fn send(&mut self, to: LpId, delay: f64, event: E) {
        let time = self.now + delay;
        // `&` and `|` spare a branch on the destination, which no predictor can learn.
        let timely = (delay >= self.outbox.rules.lookahead) | ((to == self.lp) & (delay >= 0.0));
        self.post(to, time, delay, timely, event);
    }

    /// Sends `event` to arrive at `to` at exactly `time`. It fails as [`send`](Self::send) does.
    #[inline]
    pub fn send_at(&mut self, to: LpId, time: Time, event: E) {
        // Adding 0 turns -0 into 0, whose bits order correctly.
        let time = time.as_f64() + 0.0;
        let earliest = self.now + self.outbox.rules.lookahead;
        let timely = (time >= earliest) | ((to == self.lp) & (time >= self.now));
        self.post(to, time, time - self.now, timely, event);
    }

    /// Ends the run, if this event is committed, as soon as the news could reach every LP: right
    /// after this event or, in a model with a lookahead, that much later. The result is the same on
    /// every engine. It has no effect in [`init`](crate::Model::init).
    pub fn end_run(&mut self) {
        self.outbox.ends_run = true;
    }

    #[inline]
    fn post(&mut self, to: LpId, time: f64, delay: f64, timely: bool, payload: E) {
        let Outbox { rules, sends, .. } = &mut *self.outbox;
        if !(timely && time < f64::INFINITY && to.0 < rules.lp_count) {
            refuse(rules, to, time, delay);
        }
        if self.depth == MAX_DEPTH && time == self.now {
            fail(FaultKind::ZeroDelayLoop);
        }
        if sends.len() == sends.capacity() && sends.len() > rules.most_sends / 2 {
            fail(FaultKind::TooManySends);
        }
        sends.push(Outgoing { time, to, payload });
    }
}

#[cold]
fn refuse(rules: &SendRules, to: LpId, time: f64, delay: f64) -> ! {
    fail(if to.0 >= rules.lp_count {
        FaultKind::NoSuchLp { to, lp_count: rules.lp_count as usize }
    } else if delay >= 0.0 && time.is_finite() {
        FaultKind::BelowLookahead { delay, lookahead: rules.lookahead }
    } else {
        FaultKind::BadDelay { delay }
    })
}

/// Leaves the handler at once, without running the panic hook.
#[cold]
fn fail(kind: FaultKind) -> ! {
    resume_unwind(Box::new(kind))
}
