//! Chooses how many events a worker takes as one tick.
//!
//! A large tick spreads the cost of taking it over many events. But its events run out of order, so a larger
//! one has more children that fall within it, and each of those may put an event back or roll an LP back.
//! The size moves towards the point where the two costs balance.

/// About what it costs to take a tick and to record it, beside its events.
const TICK_NANOS: f64 = 400.0;
/// What an undone event and an event that is put back cost, in events.
const UNDONE_COST: f64 = 4.0;
const PUT_BACK_COST: f64 = 0.7;
const TICKS_PER_DECISION: f64 = 16.0;
const FIRST_SIZE: usize = 16;
const MOST_SIZE: f64 = 4096.0;

pub(crate) struct TickSize {
    size: usize,
    /// What has happened since the last decision.
    ticks: f64,
    events: f64,
    wasted_events: f64,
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

    /// A tick has had to put back so many events.
    #[inline]
    pub fn note_put_back(&mut self, events: u64) {
        self.wasted_events += PUT_BACK_COST * events as f64;
    }

    /// Smaller ticks would have spared undoing so many `events`, which took `nanos`.
    pub fn note_undone(&mut self, events: u64, nanos: u64) {
        self.wasted_events += UNDONE_COST * events as f64;
        self.wasted_nanos += nanos as f64;
    }

    /// A tick of so many `events` has been taken.
    #[inline]
    pub fn note_tick(&mut self, events: usize, event_nanos: f64) {
        (self.ticks, self.events) = (self.ticks + 1.0, self.events + events as f64);
        if self.ticks >= TICKS_PER_DECISION {
            self.decide(event_nanos);
        }
    }

    fn decide(&mut self, event_nanos: f64) {
        let wasted = self.wasted_events * event_nanos + self.wasted_nanos;
        let factor = (self.ticks * TICK_NANOS / (wasted + 1.0))
            .sqrt()
            .sqrt()
            .clamp(0.5, if wasted > 0.0 { 1.25 } else { 2.0 });
        // Other limits may have kept the ticks smaller, and they say little about much larger ones.
        let size = (self.size as f64).min(2.0 * self.events / self.ticks + 1.0) * factor;
        // Rounding up lets a size of 1 grow.
        *self = Self { size: (size + 0.8).min(MOST_SIZE) as usize, ..Self::new() };
    }
}
