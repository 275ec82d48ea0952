//! Weighs the cost of speculating on an LP against the cost of waiting until its event is safe.
//!
//! An LP's *price* is the time that one copy of its state takes. The *risk* is the number of
//! rollbacks for each speculative event. With a price `c`, a risk `r` and a snapshot every `k`
//! events, a speculative event costs on average:
//!
//! - `c / k` for taking snapshots,
//! - `r * c` for restoring them, and
//! - `r * k / 2` replayed events.
//!
//! An event's *reach* is the fraction of the window that lies below it. The risk is assumed to grow
//! with the square of the reach.

use std::ops::Range;

use crate::control::RoundResult;
use crate::outcome::Counters;

/// The most events between two snapshots.
const MOST_INTERVAL: f64 = 4096.0;
/// The approximate time to add an event to a journal, and to record the rest of what undoing it
/// needs.
const JOURNAL_NANOS: f64 = 12.0;
/// While one worker copies a state, other workers wait for it. So a copy is counted as a multiple
/// of its own time, called the *stall*. This is the stall when batches are long.
const LEAST_STALL: f64 = 3.0;
/// The greatest stall, which applies when batches are very short.
const MOST_STALL: f64 = 8.0;
/// With fewer events than this in a batch, the other workers start to wait sooner, so the stall
/// rises above [`LEAST_STALL`].
const LONG_BATCH: f64 = 40.0;
/// The price of an LP that is far from the typical price is divided by this. An LP that waits while
/// the others run ahead holds them all up, so it is given some leeway.
const UNUSUAL_PRICE_DIVISOR: f64 = 4.0;
/// The risk that is assumed before any rollback has been seen.
const PRIOR_RISK: f64 = 0.005;
/// The assumed risk weighs as much as this number of observed events.
const PRIOR_EVENTS: f64 = 200.0;
/// Each round multiplies the counts of past rollbacks and speculative events by this.
const DECAY_PER_ROUND: f64 = 0.95;
/// The share of the worker's time that may be spent on copying states which seem too costly, in
/// case their prices are wrong.
const EXPLORATION_SHARE: f64 = 0.01;

/// One worker's estimates of what speculating and waiting cost.
pub(crate) struct Prices {
    /// The price of a typical state, as a moving geometric mean. It is 0 before the first copy.
    typical_nanos: f64,
    /// The number of events between snapshots at the typical price.
    typical_interval: f64,
    /// The number of recent rollbacks. Older rounds count for less.
    rollbacks: f64,
    /// The number of recent speculative events, weighted like `rollbacks`.
    speculative: f64,
    risk: f64,
    /// The cost of executing one event.
    event_nanos: f64,
    /// The waiting that running one event speculatively can hope to save.
    waiting_nanos: f64,
    /// The rest of the run, as a multiple of the run so far.
    remaining_run_ratio: f64,
    /// The multiple of its own time that a copy is counted as. See [`LEAST_STALL`].
    stall: f64,
    /// The time that may still be spent on copies, whatever they seem to cost. A debt carries over
    /// to the next round, but unused credit does not.
    credit_nanos: f64,
    /// The worker's counters at the previous round.
    observed_at: Option<Counters>,
    /// If an LP's price is in this range and its journal has room, its events are worth running
    /// anywhere in the window.
    sure_prices: Range<f32>,
}

impl Prices {
    pub fn new() -> Self {
        Self {
            typical_nanos: 0.0,
            typical_interval: 1.0,
            rollbacks: 0.0,
            speculative: 0.0,
            risk: PRIOR_RISK,
            event_nanos: 1.0,
            waiting_nanos: 0.0,
            remaining_run_ratio: 1.0,
            stall: LEAST_STALL,
            credit_nanos: 0.0,
            observed_at: None,
            sure_prices: 0.0..0.0,
        }
    }

    /// Updates the estimates from a round's `result` and from this worker's `counters`.
    pub fn observe(&mut self, result: &RoundResult, counters: &Counters) {
        let recent = *counters - self.observed_at.replace(*counters).unwrap_or(*counters);
        let rollbacks = recent.primary_rollbacks + recent.secondary_rollbacks;
        self.rollbacks = self.rollbacks * DECAY_PER_ROUND + rollbacks as f64;
        self.speculative = self.speculative * DECAY_PER_ROUND + recent.speculative as f64;
        self.risk =
            (self.rollbacks + PRIOR_RISK * PRIOR_EVENTS) / (self.speculative + PRIOR_EVENTS);
        self.event_nanos = result.pace.event_nanos;
        self.typical_interval = self.interval(self.typical_nanos as f32);

        (self.waiting_nanos, self.remaining_run_ratio) =
            (result.pace.deferral_nanos, result.pace.remaining_run_ratio);
        self.stall =
            (LEAST_STALL * LONG_BATCH / result.pace.batch as f64).clamp(LEAST_STALL, MOST_STALL);
        let earned = EXPLORATION_SHARE * (recent.executing_nanos + recent.waiting_nanos) as f64;
        self.credit_nanos = self.credit_nanos.min(0.0) + earned;

        let typical = self.typical_nanos as f32;
        let is_sure = self.is_worth_it(typical, 1.0, None);
        self.sure_prices = if is_sure { f32::MIN_POSITIVE..4.0 * typical } else { 0.0..0.0 };
    }

    /// A shortcut for [`is_worth_it`](Self::is_worth_it), for an event that needs no snapshot. If
    /// it returns false, the event may still be worth running.
    #[inline(always)]
    pub fn is_surely_worth_it(&self, price: f32) -> bool {
        self.sure_prices.contains(&price)
    }

    /// Records that copying a state has taken `nanos`, and returns the state's new price. `known`
    /// is its previous price, or 0 if it has none.
    pub fn note_copy(&mut self, known: f32, nanos: f64) -> f32 {
        // The first copy of a state also pays for fresh pages. So a lower time is believed at once,
        // while a higher time raises the price by at most half.
        let price = if known > 0.0 { nanos.min(1.5 * f64::from(known)) } else { nanos }.max(1.0);
        // A geometric mean gives little weight to a copy that happened to be interrupted.
        let typical = if self.typical_nanos > 0.0 { self.typical_nanos } else { price };
        self.typical_nanos = typical * (price / typical).sqrt().sqrt().sqrt();
        self.typical_interval = self.interval(self.typical_nanos as f32);
        self.credit_nanos -= nanos;
        price as f32
    }

    /// Returns the number of events between snapshots at which copying and replaying cost the same.
    /// The number is capped, so that a journal does not outgrow the state.
    pub fn interval(&self, price: f32) -> f64 {
        let price = f64::from(price);
        let balanced = (2.0 * price / (self.risk * self.event_nanos)).sqrt();
        balanced.clamp(1.0, (32.0 + price / 4.0).min(MOST_INTERVAL))
    }

    /// Estimates how many more events an LP will execute, given the number that it has `executed`.
    #[inline]
    pub fn events_left(&self, executed: u32) -> f64 {
        (f64::from(executed) + 1.0) * self.remaining_run_ratio
    }

    /// Whether an event with this `reach` should run now, on an LP with this `price`.
    ///
    /// `uses` is `Some` if the event needs a new snapshot, which must then pay for itself within
    /// that number of events.
    #[inline]
    pub fn is_worth_it(&self, price: f32, reach: f64, uses: Option<f64>) -> bool {
        // LPs whose prices differ only by the clock's noise should wait or run alike, so a price
        // near the typical price is replaced by the typical price.
        let is_unusual = price > 0.0
            && !(0.25 * self.typical_nanos..4.0 * self.typical_nanos).contains(&price.into());
        let (price, interval) = if is_unusual {
            (f64::from(price) / UNUSUAL_PRICE_DIVISOR, self.interval(price))
        } else {
            (self.typical_nanos, self.typical_interval)
        };
        let first_copy = uses.map_or(0.0, f64::recip);
        let copies = first_copy + self.stall * (1.0 / interval + self.risk * reach * reach);
        let margin = self.waiting_nanos - JOURNAL_NANOS;
        price * copies < margin || (uses.is_some() && margin > 0.0 && self.credit_nanos > 0.0)
    }
}
