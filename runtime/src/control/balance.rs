//! Decides when the workers' loads have been uneven for long enough that LPs should be stolen.
//!
//! A worker's *load* is the time that it spends on events that are not undone. Loads are measured
//! over *periods*, each of which spans one or more rounds.
//!
//! The closer sees only the sum of the loads. So its [`Balancer`] just announces the end of a
//! period, with the mean load. Each worker's [`LoadMeter`] compares the worker's load with that
//! mean, and says in later reports whether the worker is overloaded.

use crate::outcome::Counters;
use crate::plan::Plan;
use crate::settings::Balance;

/// A period lasts until the mean load has reached this time, and also the time that a migration
/// takes.
const PERIOD_NANOS: f64 = 4e6;
/// A worker must be overloaded in this number of consecutive periods, so that being preempted once
/// is not mistaken for load.
const PERIODS: usize = 3;
/// A worker is overloaded in a period if its load exceeds the mean by this factor.
const OVERLOAD: f64 = 1.1;
/// Replaces [`OVERLOAD`] if the user has not asked for stealing. Stealing ignores which LPs talk to
/// each other, so it must then promise a larger gain.
const OVERLOAD_UNASKED: f64 = 1.25;
/// If the user has not asked for stealing, a period lasts at least as long as this number of
/// migrations. An overload has then lost more time than the migration will take.
const MOVES_PER_PERIOD_UNASKED: f64 = 4.0;
/// Each steal lengthens the periods by this factor, so that a load which cannot be evened out costs
/// little.
const BACK_OFF: f64 = 1.3;
/// [`BACK_OFF`] does not lengthen a period beyond this.
const LONGEST_PERIOD_NANOS: f64 = 1e9;

/// The load in one worker's report, or in the sum of several reports.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    /// The load so far in the current period.
    useful_nanos: f64,
    /// Whether any of these workers was overloaded in each of the last [`PERIODS`] periods.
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

/// Measures one worker's load during one phase.
#[derive(Default)]
pub(crate) struct LoadMeter {
    at_period_start: Counters,
    /// The worker's counters at its last report.
    reported: Counters,
    /// The worker's load divided by the mean load, for each of the last periods, oldest first.
    loads: [f64; PERIODS],
}

impl LoadMeter {
    pub fn new(counters: Counters) -> Self {
        Self { at_period_start: counters, reported: counters, loads: [0.0; PERIODS] }
    }

    /// Takes in the worker's current `counters`, and returns the load for its report.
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

    /// Ends the period at the worker's last report. `mean` is the mean load in that period.
    pub fn end_period(&mut self, mean: f64) {
        self.loads.rotate_left(1);
        (self.loads[PERIODS - 1], self.at_period_start) =
            (self.useful_nanos() / mean, self.reported);
    }

    /// The worker's load divided by the mean load, averaged over the last periods.
    pub fn load(&self) -> f64 {
        self.loads.iter().sum::<f64>() / PERIODS as f64
    }
}

/// The closer's side of load balancing, which ends periods and calls for steals.
pub(super) struct Balancer {
    workers: f64,
    /// The mean load at which a period ends.
    period_nanos: f64,
    /// A period lasts at least as long as this number of migrations.
    moves_per_period: f64,
}

impl Balancer {
    /// Returns `None` if there is only one worker, or if the plan does not balance loads.
    pub fn new(plan: &Plan, workers: usize) -> Option<Self> {
        let (period_nanos, moves_per_period) = match plan.balance {
            Balance::Steal => (PERIOD_NANOS, 1.0),
            _ if plan.tunes_balance => (PERIOD_NANOS / 2.0, MOVES_PER_PERIOD_UNASKED),
            _ => return None,
        };
        (workers > 1).then_some(Self { workers: workers as f64, period_nanos, moves_per_period })
    }

    /// Returns whether LPs should be stolen now, and adjusts the length of the periods.
    /// `move_nanos` is an estimate of the time that a migration takes.
    pub fn is_due(&mut self, total: Load, move_nanos: f64) -> bool {
        self.period_nanos = self.period_nanos.max(self.moves_per_period * move_nanos);
        if total.is_overloaded {
            self.period_nanos = (self.period_nanos * BACK_OFF).min(LONGEST_PERIOD_NANOS);
        }
        total.is_overloaded
    }

    /// Returns the mean load if the current period is over, and otherwise `None`.
    pub fn mean(&self, total: Load) -> Option<f64> {
        Some(total.useful_nanos / self.workers).filter(|&mean| mean >= self.period_nanos)
    }
}
