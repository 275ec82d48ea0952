//! The measurements that the tuner goes by.
//!
//! A [`Progress`] holds running totals, so the difference between two of them describes the time in
//! between. It holds only plain numbers, which lets the tests drive the tuner without a simulation.

use crate::control::budget::Budget;
use crate::outcome::Counters;
use crate::plan::Plan;

/// The assumed cost of waking a worker. This and the next two constants estimate the cost of a
/// migration until one has been timed.
const WAKING_NANOS: f64 = 2e5;
/// The assumed cost of sorting out one LP or event in a migration.
const NANOS_PER_OBJECT: f64 = 40.0;
/// The assumed cost of copying one byte into fresh pages in a migration.
const NANOS_PER_BYTE: f64 = 0.5;
/// The longest time over which [`Recent`] averages.
pub(super) const AVERAGING_NANOS: f64 = 8e6;

/// The totals of the whole run, at one round.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    /// The run's wall time so far.
    pub(super) nanos: f64,
    /// The number of executions that have not been undone.
    pub(super) events: f64,
    /// The time that those executions took, summed over the workers.
    pub(super) useful_nanos: f64,
    pub(super) live_events: u64,
    pub gvt: f64,
    /// An estimate of the time that one migration would take.
    pub move_nanos: f64,
    /// Whether there is enough memory to copy every LP and event in a migration.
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

    /// The time that would have been saved since `earlier` by running at `rate`, in events per
    /// nanosecond. It is negative if the run was faster than `rate`.
    pub(super) fn loss_since(&self, earlier: &Self, rate: f64) -> f64 {
        self.nanos - earlier.nanos - (self.events - earlier.events) / rate
    }

    /// The rate since `earlier`, in events per nanosecond.
    pub(super) fn rate_since(&self, earlier: &Self) -> f64 {
        (self.events - earlier.events) / (self.nanos - earlier.nanos).max(1.0)
    }
}

/// Sums over the latest rounds, in which older rounds count for less and less.
#[derive(Default)]
pub(super) struct Recent {
    nanos: f64,
    events: f64,
    useful_nanos: f64,
    virtual_time: f64,
}

impl Recent {
    /// Takes in the round from `before` to `now`. The current number of workers has been active for
    /// `age` nanoseconds, and the sums cover about the last third of that time, up to
    /// [`AVERAGING_NANOS`].
    pub fn add(&mut self, before: &Progress, now: &Progress, age: f64) {
        let passed = now.nanos - before.nanos;
        let kept = 1.0 / (1.0 + passed / (age / 3.0).clamp(1.0, AVERAGING_NANOS));
        self.nanos = self.nanos * kept + passed;
        self.events = self.events * kept + (now.events - before.events);
        self.useful_nanos = self.useful_nanos * kept + (now.useful_nanos - before.useful_nanos);
        self.virtual_time = self.virtual_time * kept + (now.gvt - before.gvt);
    }

    /// The recent rate in events per nanosecond, or `None` if there has been no progress to
    /// measure.
    pub fn rate(&self) -> Option<f64> {
        Some(self.events / self.nanos).filter(|rate| *rate > 0.0 && rate.is_finite())
    }

    /// How many workers' worth of useful work is being done.
    pub fn busy_workers(&self) -> f64 {
        self.useful_nanos / self.nanos
    }

    /// Estimates the wall time until GVT reaches `end`. It assumes the speed of the whole run or
    /// the recent speed, whichever is slower. The estimate is infinite if the speed is unknown.
    pub fn nanos_left(&self, now: &Progress, end: f64) -> f64 {
        let nanos_per_time = (now.nanos / now.gvt).max(self.nanos / self.virtual_time);
        // The `min` turns NaN into infinity.
        (nanos_per_time * (end - now.gvt)).min(f64::INFINITY)
    }
}

/// The time lost over some rounds, leaving out the worst round. A single slow round is more likely
/// to be a brief stall than evidence about the number of workers.
#[derive(Default)]
pub(super) struct Loss {
    /// The sum of the losses, without `worst`.
    pub nanos: f64,
    /// The greatest loss of any one round.
    worst: f64,
}

impl Loss {
    pub fn add(&mut self, nanos: f64) {
        self.nanos += nanos.min(self.worst);
        self.worst = self.worst.max(nanos);
    }
}
