//! What holds an optimistic worker back: a window above the floor, or a partner.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::lbts::Lbts;
use crate::control::Pace;
use crate::event::Key;
use crate::machine::{Line, Padded};
use crate::model::Stream;
use crate::plan::Plan;
use crate::settings::{Gvt, GvtInterval, Throttle};
use crate::worker::Quota;

/// The events in one step of the small-world rule. It is fixed, so that P means the same in any run.
const SMALL_WORLD_STEP: usize = 16;

/// The small world of Korniss et al., "Suppressing Roughness of Virtual Times in Parallel
/// Discrete-Event Simulations", among workers: a ring, and one random link for each.
pub(super) struct Partners {
    probability: f64,
    partner: Vec<usize>,
    /// Each worker's next event time. It only affects speed, so Relaxed is enough.
    clocks: Box<[Padded<AtomicF64>]>,
}

impl Partners {
    /// Pairs the workers at random. An odd one out follows a worker that already has a partner.
    pub fn new(plan: &Plan, workers: usize) -> Option<Self> {
        let Throttle::SmallWorld(probability) = plan.throttle else { return None };
        let mut order: Vec<usize> = (0..workers).collect();
        order.shuffle(&mut Stream::new(plan.seed, u64::MAX));
        let mut partner = vec![order[0]; workers];
        for pair in order.chunks_exact(2) {
            (partner[pair[0]], partner[pair[1]]) = (pair[1], pair[0]);
        }
        let clocks = order.iter().map(|_| Line::padded(AtomicF64::new(0.0))).collect();
        Some(Self { probability, partner, clocks })
    }

    /// The least time of the worker's partner and its two neighbours. A stuck worker is left out of
    /// the ring, which would otherwise fall into parts that drift apart.
    fn least_linked(&self, worker: usize) -> f64 {
        let count = self.clocks.len();
        let clock = |other: usize| self.clocks[other % count].read().load(Ordering::Relaxed);
        let after = (1..count).map(|step| clock(worker + step)).find(|time| time.is_finite());
        let before =
            (1..count).rev().map(|step| clock(worker + step)).find(|time| time.is_finite());
        after.into_iter().chain(before).fold(clock(self.partner[worker]), f64::min)
    }

    fn publish(&self, worker: usize, time: f64) {
        // Storing the same again would take the line from its readers for nothing.
        if self.clocks[worker].read().load(Ordering::Relaxed) != time {
            self.clocks[worker].write().store(time, Ordering::Relaxed);
        }
    }
}

pub(super) struct Throttler<'a> {
    throttle: Throttle,
    interval: GvtInterval,
    rounds_block: bool,
    partners: Option<&'a Partners>,
    worker: usize,
    rng: Stream,
    holding: bool,
}

impl<'a> Throttler<'a> {
    pub fn new(plan: &Plan, partners: Option<&'a Partners>, worker: usize) -> Self {
        Self {
            throttle: plan.throttle,
            interval: plan.gvt_interval,
            rounds_block: matches!(plan.gvt, Gvt::Barrier | Gvt::Controlled),
            partners,
            worker,
            rng: Stream::new(plan.seed, u64::MAX - 1 - worker as u64),
            holding: false,
        }
    }

    /// The top of the optimism window.
    #[inline]
    pub fn window(&self, lbts: &Lbts, pace: Pace) -> Key {
        match self.throttle {
            Throttle::Adaptive => Key::through(lbts.key.time() + pace.window).max(lbts.safe),
            Throttle::Window(width) => Key::through(lbts.key.time() + width),
            Throttle::None | Throttle::SmallWorld(_) => Key::NEVER,
        }
    }

    /// How far a speculative tick that starts within the `window` may reach. A window that sets its own
    /// width is only a guide, and is not worth splitting a bucket for.
    #[inline]
    pub fn reach(&self, window: Key, pace: Pace) -> Key {
        match self.throttle {
            Throttle::Adaptive => Key::through(window.time() + pace.window / 2.0),
            _ => window,
        }
    }

    /// The events to execute next.
    #[inline]
    pub fn quota(&self, since_round: u64) -> Quota {
        let quota = Quota::within(self.interval, since_round);
        if self.partners.is_some() {
            Quota::AtMost(quota.cap(SMALL_WORLD_STEP) as u64)
        } else {
            quota
        }
    }

    /// Whether the worker, whose next event is `next`, must let a linked one catch up. A worker that
    /// `is_stuck` cannot catch up until the others join a round, so it holds nobody back.
    #[inline]
    pub fn waits_for_partner(&mut self, next: Key, is_stuck: bool) -> bool {
        let Some(partners) = self.partners else { return false };
        partners.publish(self.worker, if is_stuck { f64::INFINITY } else { next.time() });
        self.holding = (self.holding || self.rng.random_bool(partners.probability))
            && next.time() > partners.least_linked(self.worker);
        self.holding
    }

    pub fn entering_round(&self) {
        if self.rounds_block {
            self.release();
        }
    }

    /// A worker that is about to wait for the others must not hold back one of them.
    pub fn release(&self) {
        if let Some(partners) = self.partners {
            partners.publish(self.worker, f64::INFINITY);
        }
    }
}
