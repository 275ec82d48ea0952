//! A handler's view of the simulation.

use std::panic::resume_unwind;

use rand::{Rng, RngExt};

use super::exponential::Ziggurat;
use super::{LpId, Stream, Time};
use crate::error::FaultKind;
use crate::limits::MAX_DEPTH;
use crate::memory::growth;

/// How early an event may be and still keep the lookahead: as a share of its time, which is 9 to 18
/// units in the last place, and at most as a share of the lookahead.
const ROUNDING: f64 = 2e-15;
const MOST_ROUNDING: f64 = 1e-3;

/// The least time that an event sent at `now` to another LP can have. It never falls as `now` rises.
pub(crate) fn earliest_arrival(now: f64, lookahead: f64) -> f64 {
    let exact = now + lookahead;
    (exact * (1.0 - ROUNDING)).max(exact - MOST_ROUNDING * lookahead).max(now)
}

/// The running LP's clock and random stream, and its way of sending events of type `E`.
pub struct Context<'a, E> {
    pub(crate) lp: LpId,
    pub(crate) now: f64,
    pub(crate) depth: u32,
    pub(crate) rng: &'a mut Stream,
    /// Most handlers send one event. Kept here, it can reach the pending set in registers.
    pub(crate) first: Option<Outgoing<E>>,
    pub(crate) outbox: &'a mut Outbox<E>,
}

/// What the running handler has asked for, besides its first send. The engine acts on it once the handler has returned.
pub(crate) struct Outbox<E> {
    pub rules: SendRules,
    pub sends: Vec<Outgoing<E>>,
    pub ends_run: bool,
    ziggurat: &'static Ziggurat,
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
    /// The zero-delay depth. Were it narrower, the compiler would pack it with `to` and unpack it again.
    pub depth: u64,
    pub to: LpId,
    pub payload: E,
}

impl<E> Outbox<E> {
    pub fn new(rules: SendRules) -> Self {
        Self { rules, sends: Vec::with_capacity(16), ends_run: false, ziggurat: Ziggurat::get() }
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
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        self.rng.random()
    }

    /// Draws from the exponential distribution with this mean.
    #[inline(always)]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        mean * self.outbox.ziggurat.sample(self.rng)
    }

    /// Draws uniformly from all LPs, this one included.
    #[inline(always)]
    pub fn random_lp(&mut self) -> LpId {
        // Scaling 64 bits to at most 31 leaves a bias below 2^-33, and needs no rejection loop.
        let scaled = u128::from(self.rng.next_u64()) * u128::from(self.outbox.rules.lp_count);
        LpId((scaled >> 64) as u32)
    }

    /// Sends `event` to arrive at `to` after `delay`, which may be 0.
    ///
    /// The handler fails here, as if it had panicked, if `to` does not exist, if the delay is
    /// negative or not finite, or if it is below the [lookahead](crate::Model::lookahead).
    #[inline(always)]
    pub fn send(&mut self, to: LpId, delay: f64, event: E) {
        self.post(to, self.now + delay, delay, delay >= self.outbox.rules.lookahead, event);
    }

    /// Sends `event` to arrive at `to` at exactly `time`. It fails as [`send`](Self::send) does.
    #[inline(always)]
    pub fn send_at(&mut self, to: LpId, time: Time, event: E) {
        // Adding 0 turns -0 into 0, whose bits order correctly.
        let time = time.as_f64() + 0.0;
        self.post(to, time, time - self.now, time >= self.now + self.outbox.rules.lookahead, event);
    }

    /// Ends the run, if this event is committed, as soon as the news could reach every LP: right
    /// after this event or, in a model with a lookahead, that much later. The result is the same on
    /// every engine. It has no effect in [`init`](crate::Model::init).
    pub fn end_run(&mut self) {
        self.outbox.ends_run = true;
    }

    #[inline(always)]
    fn post(&mut self, to: LpId, time: f64, delay: f64, keeps_lookahead: bool, payload: E) {
        let rules = &self.outbox.rules;
        // Later and finite, in one comparison: the bits of a negative time or a NaN are out of range too.
        let soonest = self.now.to_bits() + 1;
        let is_later = time.to_bits().wrapping_sub(soonest) < f64::INFINITY.to_bits() - soonest;
        let depth = if keeps_lookahead && to.0 < rules.lp_count && is_later {
            0
        } else {
            // Some models come here all the time, but the test above is then no slower.
            std::hint::cold_path();
            let is_timely =
                keeps_lookahead || to == self.lp || rules.forgives(self.now, time, delay);
            let is_now = time == self.now && delay >= 0.0 && self.depth < MAX_DEPTH;
            if !(is_timely && to.0 < rules.lp_count && (is_later || is_now)) {
                rules.refuse(to, time, delay, is_timely);
            }
            if is_later { 0 } else { u64::from(self.depth + 1) }
        };
        if self.first.is_none() {
            self.first = Some(Outgoing { time, depth, to, payload });
        } else {
            let Outbox { rules, sends, .. } = &mut *self.outbox;
            if sends.len() == sends.capacity() {
                rules.make_room(sends);
            }
            sends.push(Outgoing { time, depth, to, payload });
        }
    }
}

impl SendRules {
    #[cold]
    fn make_room<E>(&self, sends: &mut Vec<Outgoing<E>>) {
        if sends.len() > self.most_sends / 2 || growth::try_grow(sends, 1).is_err() {
            fail(FaultKind::TooManySends);
        }
    }

    /// Whether a send misses the lookahead only by rounding.
    #[inline(never)]
    fn forgives(&self, now: f64, time: f64, delay: f64) -> bool {
        // At a time so large that the lookahead vanishes in it, only the delay tells.
        time >= earliest_arrival(now, self.lookahead) && delay >= self.lookahead / 2.0
    }

    /// Fails with what is wrong with a send.
    #[cold]
    fn refuse(&self, to: LpId, time: f64, delay: f64, is_timely: bool) -> ! {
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
fn fail(kind: FaultKind) -> ! {
    resume_unwind(Box::new(kind))
}
