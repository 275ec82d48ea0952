//! Decides when the workers' loads differ enough, for long enough, to move LPs.
//!
//! A round only says when a period is over, and what its mean was. Each worker works out its own load.

use crate::outcome::Counters;
use crate::plan::Plan;
use crate::settings::Balance;

/// Loads are measured over periods in which each worker executes for about this long, and for at least
/// as long as a migration takes.
const PERIOD_NANOS: f64 = 4e6;
/// A worker must be overloaded in this many periods running, so that being preempted once is not
/// taken for load.
const PERIODS: usize = 3;
const OVERLOAD: f64 = 1.1;
/// Stealing takes no account of which LPs talk to each other, so unless the user has asked for it,
/// it must promise more.
const OVERLOAD_UNASKED: f64 = 1.25;
/// A period then lasts as long as this many migrations, so that an overload has lost more time than its cure takes.
const MOVES_PER_PERIOD_UNASKED: f64 = 4.0;
/// Each migration lengthens the periods, so that a load which cannot be evened out costs little.
const BACK_OFF: f64 = 1.3;
const LONGEST_PERIOD_NANOS: f64 = 1e9;

/// A worker's part of a report, or the sum of some.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    /// In the present period.
    useful_nanos: f64,
    /// Whether it has been overloaded for long enough.
    is_overloaded: bool,
}

impl Load {
    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            useful_nanos: self.useful_nanos + other.useful_nanos,
            is_overloaded: self.is_overloaded || other.is_overloaded,
        }
    }
}

/// One worker's account of its load, for one phase.
#[derive(Default)]
pub(crate) struct LoadMeter {
    at_period_start: Counters,
    reported: Counters,
    /// Over the mean, in the last periods.
    loads: [f64; PERIODS],
}

impl LoadMeter {
    pub fn new(counters: Counters) -> Self {
        Self { at_period_start: counters, reported: counters, loads: [0.0; PERIODS] }
    }

    pub fn report(&mut self, plan: &Plan, counters: Counters) -> Load {
        self.reported = counters;
        let overload = if plan.balance == Balance::Steal { OVERLOAD } else { OVERLOAD_UNASKED };
        Load {
            useful_nanos: self.useful_nanos(),
            is_overloaded: self.loads.iter().all(|&load| load > overload),
        }
    }

    fn useful_nanos(&self) -> f64 {
        let recent = self.reported - self.at_period_start;
        recent.handling_nanos() as f64 * recent.survival()
    }

    /// A period has ended with the last report, and had this `mean`.
    pub fn end_period(&mut self, mean: f64) {
        self.loads.rotate_left(1);
        (self.loads[PERIODS - 1], self.at_period_start) =
            (self.useful_nanos() / mean, self.reported);
    }

    /// The worker's recent load over the mean.
    pub fn load(&self) -> f64 {
        self.loads.iter().sum::<f64>() / PERIODS as f64
    }
}

pub(super) struct Balancer {
    workers: f64,
    period_nanos: f64,
    moves_per_period: f64,
}

impl Balancer {
    /// `None` if these `workers` are not to be balanced.
    pub fn new(plan: &Plan, workers: usize) -> Option<Self> {
        let (period_nanos, moves_per_period) = match plan.balance {
            Balance::Steal => (PERIOD_NANOS, 1.0),
            _ if plan.tunes_balance => (PERIOD_NANOS / 2.0, MOVES_PER_PERIOD_UNASKED),
            _ => return None,
        };
        (workers > 1).then_some(Self { workers: workers as f64, period_nanos, moves_per_period })
    }

    /// Whether LPs should move now, which would take about `move_nanos`.
    pub fn is_due(&mut self, total: Load, move_nanos: f64) -> bool {
        self.period_nanos = self.period_nanos.max(self.moves_per_period * move_nanos);
        if total.is_overloaded {
            self.period_nanos = (self.period_nanos * BACK_OFF).min(LONGEST_PERIOD_NANOS);
        }
        total.is_overloaded
    }

    /// The mean of the period, if it is over.
    pub fn mean(&self, total: Load) -> Option<f64> {
        Some(total.useful_nanos / self.workers).filter(|&mean| mean >= self.period_nanos)
    }
}
