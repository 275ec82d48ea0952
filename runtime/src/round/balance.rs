//! Decides when the workers' loads differ enough, for long enough, to move LPs.

use crate::metrics::Tally;
use crate::settings::{Balance, Plan};

/// Loads are measured over periods in which each worker executes for about this long, and for longer
/// than a migration takes.
const PERIOD_NANOS: f64 = 4e6;
/// A worker must be overloaded in this many periods running, so that being preempted once is not
/// taken for load.
const PERIODS: u32 = 3;
const OVERLOAD: f64 = 1.1;
/// Stealing takes no account of which LPs talk to each other, so unless the user has asked for it,
/// it must promise more.
const OVERLOAD_UNASKED: f64 = 1.25;
/// Each migration lengthens the periods, so that a load which cannot be evened out costs little.
const BACK_OFF: f64 = 1.3;
const LONGEST_PERIOD_NANOS: f64 = 1e9;

#[derive(Clone, Copy, Default)]
struct Account {
    now: Tally,
    at_period_start: Tally,
    /// The sum of its loads over the periods of the present streak.
    load_sum: f64,
}

pub(super) struct Balancer {
    accounts: Vec<Account>,
    overload: f64,
    period_nanos: f64,
    streak: u32,
}

impl Account {
    fn useful_nanos(&self) -> f64 {
        let recent = self.now - self.at_period_start;
        recent.handling_nanos() as f64 * recent.survival()
    }
}

impl Balancer {
    /// `None` if these `workers` are not to be balanced.
    pub fn new(plan: &Plan, workers: usize) -> Option<Self> {
        let (overload, period_nanos) = match plan.balance {
            Balance::Steal => (OVERLOAD, PERIOD_NANOS),
            _ if plan.tunes_balance => (OVERLOAD_UNASKED, PERIOD_NANOS / 2.0),
            _ => return None,
        };
        let accounts = vec![Account::default(); workers];
        (workers > 1).then_some(Self { accounts, overload, period_nanos, streak: 0 })
    }

    /// Starts a period at the tallies last noted. A migration would take about `move_nanos`.
    pub fn restart(&mut self, move_nanos: f64) {
        self.accounts.iter_mut().for_each(|account| account.at_period_start = account.now);
        self.period_nanos = self.period_nanos.max(move_nanos);
    }

    pub fn note(&mut self, worker: usize, tally: Tally) {
        self.accounts[worker].now = tally;
    }

    /// Call once a round, after every worker's tally has been noted.
    pub fn is_due(&mut self) -> bool {
        let mean = self.accounts.iter().map(Account::useful_nanos).sum::<f64>()
            / self.accounts.len() as f64;
        if mean < self.period_nanos {
            return false;
        }
        let continuing = f64::from(self.streak);
        let mut overloaded = false;
        for account in &mut self.accounts {
            let load = account.useful_nanos() / mean;
            let earlier = if self.streak == 0 { 0.0 } else { account.load_sum };
            overloaded |= load > self.overload && earlier >= self.overload * continuing;
            (account.load_sum, account.at_period_start) = (earlier + load, account.now);
        }
        self.streak = if overloaded { self.streak + 1 } else { 0 };
        let due = self.streak == PERIODS;
        if due {
            self.streak = 0;
            self.period_nanos = (self.period_nanos * BACK_OFF).min(LONGEST_PERIOD_NANOS);
        }
        due
    }

    /// The worker's load over the mean, in the streak that has just made a migration due.
    pub fn load(&self, worker: usize) -> f64 {
        self.accounts[worker].load_sum / f64::from(PERIODS)
    }
}
