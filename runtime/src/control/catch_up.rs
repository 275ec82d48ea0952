//! When the run has come to a point at which it can stop, or move LPs.
//!
//! Either takes every LP back to GVT, so GVT must first catch up with the furthest event that cannot be
//! undone. Until it has, that event is the ceiling. A stop also finishes that event's instant, so that
//! its result is that of an end time.

use std::time::{Duration, Instant};

use super::report::Report;
use super::standstill::LONG_INSTANT;
use crate::event::Key;

#[derive(Default)]
pub(super) struct CatchUp {
    ceiling: Option<Key>,
    stop_seen_at: Option<Instant>,
    /// Whether a stop has given up on finishing its instant.
    skips_instant: bool,
}

/// Why the run is to pause.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// Everything below `settled` is final, and GVT has had its time for `standstill`.
    Stopping { settled: Key, standstill: Duration, now: Instant },
    /// The run goes on afterwards, so catching up with speculative events beats undoing them, provided
    /// that a throttle has kept them near.
    Migrating { keeps_speculation: bool },
}

impl CatchUp {
    /// Call once a round. Unless workers `stand_still` during it, they may have passed what they
    /// reported, so only reports made under the ceiling of the round before can be trusted.
    pub fn is_reached(
        &mut self,
        purpose: Option<Purpose>,
        stand_still: bool,
        gvt: Key,
        total: &Report,
    ) -> bool {
        let needed = purpose.map(|purpose| match purpose {
            Purpose::Stopping { settled, standstill, now } => {
                self.stopping_point(settled, standstill, now)
            }
            Purpose::Migrating { keeps_speculation: true } => {
                total.irreversible.max(total.speculative)
            }
            Purpose::Migrating { keeps_speculation: false } => total.irreversible,
        });
        let was_announced = self.ceiling.is_some();
        // Workers may be anywhere below a ceiling once it is announced, so it never comes down.
        self.ceiling = needed.map(|needed| needed.max(self.ceiling.unwrap_or(needed)));
        gvt >= self.ceiling() && needed.is_some() && (was_announced || stand_still)
    }

    fn stopping_point(&mut self, settled: Key, standstill: Duration, now: Instant) -> Key {
        if self.stop_seen_at.is_none() {
            // A migration's ceiling may be higher than a stop needs.
            self.ceiling = None;
        }
        let waited = standstill.min(now - *self.stop_seen_at.get_or_insert(now));
        if waited > LONG_INSTANT && !self.skips_instant {
            // A lower ceiling has to be announced afresh.
            (self.skips_instant, self.ceiling) = (true, None);
        }
        if self.skips_instant || settled.begins_instant() {
            settled
        } else {
            Key::through(settled.time())
        }
    }

    /// The workers have gone back to GVT.
    pub fn end(&mut self) {
        self.ceiling = None;
    }

    pub fn ceiling(&self) -> Key {
        self.ceiling.unwrap_or(Key::NEVER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outcome::Counters;

    #[test]
    fn a_stop_does_not_wait_for_the_ceiling_of_a_migration() {
        let (gvt, mut catch_up) = (Key::at(1.0), CatchUp::default());
        let idle = Report::idle(gvt, Key::NEVER, Counters::default());
        let total = Report { irreversible: gvt, speculative: Key::at(9.0), ..idle };
        let migrating = Purpose::Migrating { keeps_speculation: true };
        assert!(!catch_up.is_reached(Some(migrating), false, gvt, &total));
        assert_eq!(catch_up.ceiling(), total.speculative);

        let (standstill, now) = (Duration::ZERO, Instant::now());
        let stopping = Purpose::Stopping { settled: gvt, standstill, now };
        let rounds = [(); 2].map(|()| catch_up.is_reached(Some(stopping), false, gvt, &total));
        assert_eq!((rounds, catch_up.ceiling()), ([false, true], gvt));
    }
}
