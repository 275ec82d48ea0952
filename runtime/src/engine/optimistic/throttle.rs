//! The throttles, which keep an optimistic worker from running too far ahead.
//!
//! A throttle works in one of two ways. A window allows only events up to some virtual time above
//! LBTS. The *small-world* throttle instead links each worker to a few others, and now and then
//! makes the worker wait until those have caught up. Either kind only affects speed, and never the
//! result.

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

/// The most events that a worker executes between two draws of the small-world throttle. The number
/// is fixed, so that the throttle's probability means the same in every run.
const SMALL_WORLD_STEP: usize = 16;

/// The links of the small-world throttle. The workers form a ring, and each also has one random
/// partner. This applies to workers the scheme of Korniss et al., "Suppressing Roughness of Virtual
/// Times in Parallel Discrete-Event Simulations".
pub(super) struct Partners {
    /// The chance that a worker compares its time with its linked workers' before a step.
    probability: f64,
    /// The id of each worker's partner.
    partner: Vec<usize>,
    /// The time of each worker's next event, or infinity if nobody should wait for that worker. The
    /// times only affect speed, so Relaxed is enough.
    clocks: Box<[Padded<AtomicF64>]>,
}

impl Partners {
    /// Pairs the workers at random, or returns `None` if the plan has another throttle. If one
    /// worker is left over, it follows a worker that already has a partner.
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

    /// The least time among the worker's partner and its two neighbours in the ring. The ring skips
    /// workers whose time is infinite, because it would otherwise break into parts that drift
    /// apart.
    fn least_linked(&self, worker: usize) -> f64 {
        let count = self.clocks.len();
        let clock = |other: usize| self.clocks[other % count].read().load(Ordering::Relaxed);
        let after = (1..count).map(|step| clock(worker + step)).find(|time| time.is_finite());
        let before =
            (1..count).rev().map(|step| clock(worker + step)).find(|time| time.is_finite());
        after.into_iter().chain(before).fold(clock(self.partner[worker]), f64::min)
    }

    fn publish(&self, worker: usize, time: f64) {
        // Storing an unchanged time would needlessly take the cache line from its readers.
        if self.clocks[worker].read().load(Ordering::Relaxed) != time {
            self.clocks[worker].write().store(time, Ordering::Relaxed);
        }
    }
}

/// Applies the plan's throttle to one worker.
pub(super) struct Throttler<'a> {
    throttle: Throttle,
    interval: GvtInterval,
    /// Whether the GVT algorithm may make a worker wait for the others during a round.
    rounds_block: bool,
    partners: Option<&'a Partners>,
    worker: usize,
    rng: Stream,
    /// Whether the worker is waiting for its linked workers to catch up.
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

    /// The key below which the throttle lets the worker execute events.
    #[inline]
    pub fn window(&self, lbts: &Lbts, pace: Pace) -> Key {
        match self.throttle {
            Throttle::Adaptive => Key::through(lbts.key.time() + pace.window).max(lbts.safe),
            Throttle::Window(width) => Key::through(lbts.key.time() + width),
            Throttle::None | Throttle::SmallWorld(_) => Key::NEVER,
        }
    }

    /// The key below which a speculative tick must stay, if it starts below `window`. The adaptive
    /// window is only a guide, and is not worth splitting a bucket of the pending set for, so a
    /// tick may pass it by half its width.
    #[inline]
    pub fn reach(&self, window: Key, pace: Pace) -> Key {
        match self.throttle {
            Throttle::Adaptive => Key::through(window.time() + pace.window / 2.0),
            _ => window,
        }
    }

    /// How many events the worker may execute in one go, when it has executed `since_round` events
    /// since it last joined a round.
    #[inline]
    pub fn quota(&self, since_round: u64) -> Quota {
        let quota = Quota::within(self.interval, since_round);
        if self.partners.is_some() {
            Quota::AtMost(quota.cap(SMALL_WORLD_STEP) as u64)
        } else {
            quota
        }
    }

    /// Publishes the time of the worker's `next` event, and says whether the worker must let a
    /// linked worker catch up. A worker that `is_stuck` cannot catch up until the others join a
    /// round, so it publishes infinity and holds nobody back.
    #[inline]
    pub fn waits_for_partner(&mut self, next: Key, is_stuck: bool) -> bool {
        let Some(partners) = self.partners else { return false };
        partners.publish(self.worker, if is_stuck { f64::INFINITY } else { next.time() });
        self.holding = (self.holding || self.rng.random_bool(partners.probability))
            && next.time() > partners.least_linked(self.worker);
        self.holding
    }

    /// Call it when the worker joins a round, in which the worker may have to wait for the others.
    pub fn entering_round(&self) {
        if self.rounds_block {
            self.release();
        }
    }

    /// Stops other workers from waiting for this one. A worker must call this before it waits for
    /// them, or both sides could wait for ever.
    pub fn release(&self) {
        if let Some(partners) = self.partners {
            partners.publish(self.worker, f64::INFINITY);
        }
    }
}
