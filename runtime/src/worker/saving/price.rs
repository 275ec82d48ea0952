//! What speculating on an LP costs, against what waiting for it would.
//!
//! With a copy of the state costing `c`, a snapshot every `k` events and `r` rollbacks an event, a
//! speculative event costs `c / k` in snapshots, `r c` in restoring, and `r k / 2` replayed events.
//! The risk `r` is taken to grow with the square of how far ahead the event is.

use std::ops::Range;

use crate::control::RoundResult;
use crate::outcome::Counters;

const MOST_INTERVAL: f64 = 4096.0;
/// About what it takes to journal an event, and to keep what else undoing it needs.
const JOURNAL_NANOS: f64 = 12.0;
/// While one worker copies a state others wait for it, so a copy costs this many times its own time.
/// In batches shorter than so many events they wait sooner, and it costs up to the greater multiple.
const LEAST_STALL: f64 = 3.0;
const MOST_STALL: f64 = 8.0;
const ROOMY_BATCH: f64 = 40.0;
/// An LP that waits while the others run ahead holds them all up, so it is given this much leeway.
const ODD_ONE_OUT: f64 = 4.0;
/// The rollbacks for each speculative event before any is seen, and the events which that weighs as.
const PRIOR_RISK: f64 = 0.005;
const PRIOR_EVENTS: f64 = 200.0;
/// What is measured fades by this much each round.
const FADING: f64 = 0.95;
/// The share of the time that may go on copying states which seem too dear, in case they are not.
const CURIOSITY: f64 = 0.01;

pub(crate) struct Prices {
    /// The copy of a typical state. 0 before the first.
    typical_nanos: f64,
    typical_interval: f64,
    rollbacks: f64,
    speculative: f64,
    risk: f64,
    event_nanos: f64,
    /// The waiting that a speculative event can hope to save.
    waiting_nanos: f64,
    runs_left: f64,
    stall: f64,
    /// Time that may be spent on copies whatever they seem to cost.
    credit_nanos: f64,
    observed_at: Option<Counters>,
    /// An LP whose price is in this range, and whose journal has room, is worth running anywhere in the window.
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
            runs_left: 1.0,
            stall: LEAST_STALL,
            credit_nanos: 0.0,
            observed_at: None,
            sure_prices: 0.0..0.0,
        }
    }

    /// Takes in a round, and the worker's own tally.
    pub fn observe(&mut self, result: &RoundResult, counters: &Counters) {
        let recent = *counters - self.observed_at.replace(*counters).unwrap_or(*counters);
        let rollbacks = recent.primary_rollbacks + recent.secondary_rollbacks;
        self.rollbacks = self.rollbacks * FADING + rollbacks as f64;
        self.speculative = self.speculative * FADING + recent.speculative as f64;
        self.risk =
            (self.rollbacks + PRIOR_RISK * PRIOR_EVENTS) / (self.speculative + PRIOR_EVENTS);
        self.event_nanos = result.pace.event_nanos;
        self.typical_interval = self.interval(self.typical_nanos as f32);

        (self.waiting_nanos, self.runs_left) = (result.pace.deferral_nanos, result.pace.runs_left);
        self.stall =
            (LEAST_STALL * ROOMY_BATCH / result.pace.batch as f64).clamp(LEAST_STALL, MOST_STALL);
        let earned = CURIOSITY * (recent.executing_nanos + recent.waiting_nanos) as f64;
        self.credit_nanos = self.credit_nanos.min(0.0) + earned;

        let typical = self.typical_nanos as f32;
        let is_sure = self.is_worth_it(typical, 1.0, None);
        self.sure_prices = if is_sure { f32::MIN_POSITIVE..4.0 * typical } else { 0.0..0.0 };
    }

    /// A quick answer to [`is_worth_it`](Self::is_worth_it), for an event that needs no copy.
    #[inline(always)]
    pub fn is_surely_worth_it(&self, price: f32) -> bool {
        self.sure_prices.contains(&price)
    }

    /// Takes in a copy of a state whose last one took `known` nanoseconds, or 0, and returns its price.
    pub fn note_copy(&mut self, known: f32, nanos: f64) -> f32 {
        // The first copy of a state also pays for fresh pages, so a lower figure is believed at once.
        let price = if known > 0.0 { nanos.min(1.5 * f64::from(known)) } else { nanos }.max(1.0);
        // A geometric mean makes light of a copy that a hiccup has hit.
        let typical = if self.typical_nanos > 0.0 { self.typical_nanos } else { price };
        self.typical_nanos = typical * (price / typical).sqrt().sqrt().sqrt();
        self.typical_interval = self.interval(self.typical_nanos as f32);
        self.credit_nanos -= nanos;
        price as f32
    }

    /// The events between snapshots at which copying and replaying cost the same. A journal is
    /// also kept from outgrowing the state.
    pub fn interval(&self, price: f32) -> f64 {
        let price = f64::from(price);
        let balanced = (2.0 * price / (self.risk * self.event_nanos)).sqrt();
        balanced.clamp(1.0, (32.0 + price / 4.0).min(MOST_INTERVAL))
    }

    /// The events still to come of an LP that has `executed` so many.
    #[inline]
    pub fn events_left(&self, executed: u32) -> f64 {
        (f64::from(executed) + 1.0) * self.runs_left
    }

    /// Whether to run an event that is `reach` of the way up the window. If it needs a copy, that must
    /// pay off within so many `uses`.
    #[inline]
    pub fn is_worth_it(&self, price: f32, reach: f64, uses: Option<f64>) -> bool {
        // LPs that differ only by the clock's noise should wait or run alike.
        let is_unusual = price > 0.0
            && !(0.25 * self.typical_nanos..4.0 * self.typical_nanos).contains(&price.into());
        let (price, interval) = if is_unusual {
            (f64::from(price) / ODD_ONE_OUT, self.interval(price))
        } else {
            (self.typical_nanos, self.typical_interval)
        };
        let first_copy = uses.map_or(0.0, f64::recip);
        let copies = first_copy + self.stall * (1.0 / interval + self.risk * reach * reach);
        let margin = self.waiting_nanos - JOURNAL_NANOS;
        price * copies < margin || (uses.is_some() && margin > 0.0 && self.credit_nanos > 0.0)
    }
}
