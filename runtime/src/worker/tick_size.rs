//! Chooses how many events a worker takes as one tick.
//!
//! A large tick spreads the fixed cost of taking it over many events. But a tick's events run out
//! of order, and a larger tick sends more events that fall within its own range of keys. Each such
//! send may cause an event to be put back in the pending set, or an LP to be rolled back. The size
//! moves towards the point where this waste equals the fixed cost.

/// The approximate fixed cost of taking a tick and recording it in the history.
const TICK_NANOS: f64 = 400.0;
/// The cost of an undone event, as a multiple of the cost of executing an event.
const UNDONE_COST: f64 = 4.0;
/// The cost of putting an event back, as a multiple of the cost of executing an event.
const PUT_BACK_COST: f64 = 0.7;
/// The size is reconsidered after this number of ticks.
const TICKS_PER_DECISION: f64 = 16.0;
const FIRST_SIZE: usize = 16;
const MOST_SIZE: f64 = 4096.0;

/// The current size of ticks, and the measurements since the size was last decided.
pub(crate) struct TickSize {
    size: usize,
    /// The number of ticks that have been taken.
    ticks: f64,
    /// The number of events in those ticks.
    events: f64,
    /// The estimated waste, in units of one event's execution.
    wasted_events: f64,
    /// The measured time of rollbacks, which adds to the estimated waste.
    wasted_nanos: f64,
}

impl TickSize {
    pub fn new() -> Self {
        Self { size: FIRST_SIZE, ticks: 0.0, events: 0.0, wasted_events: 0.0, wasted_nanos: 0.0 }
    }

    /// The greatest size that the worker's own ticks have shown to be worthwhile.
    #[inline]
    pub fn get(&self) -> usize {
        self.size
    }

    /// Records that a tick has had to put back this number of `events`.
    #[inline]
    pub fn note_put_back(&mut self, events: u64) {
        self.wasted_events += PUT_BACK_COST * events as f64;
    }

    /// Records that `events` events have been undone, which took `nanos`, and that smaller ticks
    /// would have avoided it.
    pub fn note_undone(&mut self, events: u64, nanos: u64) {
        self.wasted_events += UNDONE_COST * events as f64;
        self.wasted_nanos += nanos as f64;
    }

    /// Records that a tick of `events` events has been taken. `event_nanos` is the cost of
    /// executing one event.
    #[inline]
    pub fn note_tick(&mut self, events: usize, event_nanos: f64) {
        (self.ticks, self.events) = (self.ticks + 1.0, self.events + events as f64);
        if self.ticks >= TICKS_PER_DECISION {
            self.decide(event_nanos);
        }
    }

    /// Scales the size by the fourth root of the ratio of fixed cost to waste, within limits, and
    /// starts measuring afresh.
    fn decide(&mut self, event_nanos: f64) {
        let wasted = self.wasted_events * event_nanos + self.wasted_nanos;
        let factor = (self.ticks * TICK_NANOS / (wasted + 1.0))
            .sqrt()
            .sqrt()
            .clamp(0.5, if wasted > 0.0 { 1.25 } else { 2.0 });
        // Other limits may have kept the ticks below `self.size`. Small ticks say little about much
        // larger ones, so start from no more than about twice their mean size.
        let size = (self.size as f64).min(2.0 * self.events / self.ticks + 1.0) * factor;
        // Rounding up lets a size of 1 grow.
        *self = Self { size: (size + 0.8).min(MOST_SIZE) as usize, ..Self::new() };
    }
}
