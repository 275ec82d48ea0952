//! The run as the tuner sees it.

use crate::control::budget::Budget;
use crate::outcome::Counters;
use crate::plan::Plan;

/// What a migration is taken to cost until one has been timed: waking a worker, sorting out the LPs
/// and events, and copying them into fresh pages.
const WAKING_NANOS: f64 = 2e5;
const NANOS_PER_OBJECT: f64 = 40.0;
const NANOS_PER_BYTE: f64 = 0.5;
/// The longest time over which the present is averaged.
pub(super) const AVERAGING_NANOS: f64 = 8e6;

/// The totals at one round.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub(super) nanos: f64,
    /// Executions that have not been undone, and the time that they took.
    pub(super) events: f64,
    pub(super) useful_nanos: f64,
    pub(super) live_events: u64,
    pub gvt: f64,
    /// An estimate for one migration.
    pub move_nanos: f64,
    pub has_room_to_move: bool,
}

impl Progress {
    pub fn new(plan: &Plan, total: &Counters, gvt: f64, nanos: f64, budget: &Budget) -> Self {
        let (bytes, objects) =
            (budget.movable_bytes(total), u64::from(plan.lp_count) + total.live_events());
        Self {
            nanos,
            events: total.executed as f64 - total.rolled_back as f64,
            useful_nanos: total.handling_nanos() as f64 * total.survival(),
            live_events: total.live_events(),
            gvt,
            move_nanos: WAKING_NANOS
                + objects as f64 * NANOS_PER_OBJECT
                + bytes as f64 * NANOS_PER_BYTE,
            has_room_to_move: bytes <= budget.headroom(budget.live_bytes(total)),
        }
    }

    /// The time that would have been saved at `rate`, in events per nanosecond.
    pub(super) fn loss_since(&self, earlier: &Self, rate: f64) -> f64 {
        self.nanos - earlier.nanos - (self.events - earlier.events) / rate
    }

    pub(super) fn rate_since(&self, earlier: &Self) -> f64 {
        (self.events - earlier.events) / (self.nanos - earlier.nanos).max(1.0)
    }
}

/// The latest rounds, as sums that fade with time.
#[derive(Default)]
pub(super) struct Recent {
    nanos: f64,
    events: f64,
    useful_nanos: f64,
    virtual_time: f64,
}

impl Recent {
    /// Takes in a round of a phase that is `age` nanoseconds old.
    pub fn add(&mut self, before: &Progress, now: &Progress, age: f64) {
        let passed = now.nanos - before.nanos;
        let kept = 1.0 / (1.0 + passed / (age / 3.0).clamp(1.0, AVERAGING_NANOS));
        self.nanos = self.nanos * kept + passed;
        self.events = self.events * kept + (now.events - before.events);
        self.useful_nanos = self.useful_nanos * kept + (now.useful_nanos - before.useful_nanos);
        self.virtual_time = self.virtual_time * kept + (now.gvt - before.gvt);
    }

    pub fn rate(&self) -> Option<f64> {
        Some(self.events / self.nanos).filter(|rate| *rate > 0.0 && rate.is_finite())
    }

    /// How many workers' worth of useful work is being done.
    pub fn busy_workers(&self) -> f64 {
        self.useful_nanos / self.nanos
    }

    /// The wall time until `end`, at the pace of the whole run or of late, whichever is slower. It is
    /// infinite if that is unknown.
    pub fn nanos_left(&self, now: &Progress, end: f64) -> f64 {
        let nanos_per_time = (now.nanos / now.gvt).max(self.nanos / self.virtual_time);
        (nanos_per_time * (end - now.gvt)).min(f64::INFINITY)
    }
}

/// Time lost over some rounds. One long round is more likely a hiccup than a verdict, so the worst is
/// left out.
#[derive(Default)]
pub(super) struct Loss {
    pub nanos: f64,
    worst: f64,
}

impl Loss {
    pub fn add(&mut self, nanos: f64) {
        self.nanos += nanos.min(self.worst);
        self.worst = self.worst.max(nanos);
    }
}
