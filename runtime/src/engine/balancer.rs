//! Decides when the workers' loads differ enough, for long enough, to move LPs.

use crate::metrics::Tally;

/// Loads are measured over periods in which each worker executes for about this long.
const PERIOD_NANOS: f64 = 4e6;
/// A worker must be overloaded in this many periods running, so that being preempted once is not
/// taken for load.
const PERIODS: u32 = 3;
const OVERLOAD: f64 = 1.1;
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
    period_nanos: f64,
    streak: u32,
}

impl Account {
    fn useful_nanos(&self) -> f64 {
        let recent = self.now - self.at_period_start;
        recent.executing_nanos as f64 * recent.survival()
    }
}

impl Balancer {
    pub fn new(workers: usize) -> Self {
        Self { accounts: vec![Account::default(); workers], period_nanos: PERIOD_NANOS, streak: 0 }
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
            overloaded |= load > OVERLOAD && earlier >= OVERLOAD * continuing;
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
