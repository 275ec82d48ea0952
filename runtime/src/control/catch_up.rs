//! Decides when GVT has come far enough for the run to stop, or for LPs to migrate.
//!
//! A stop and a migration both roll every LP back to GVT. Some executed events cannot be undone, so
//! GVT must first *catch up* with the furthest of them. Meanwhile the point that GVT must reach is
//! announced as the ceiling, so that the workers do not run further ahead.
//!
//! A stop also finishes the instant of that furthest event. The stopped run then has the same
//! result as a run with an end time.

use std::time::{Duration, Instant};

use super::report::Report;
use super::standstill::LONG_INSTANT;
use crate::event::Key;

/// The state of catching up for one stop or migration.
#[derive(Default)]
pub(super) struct CatchUp {
    /// The key that GVT must reach, or `None` if no stop or migration is waiting.
    ceiling: Option<Key>,
    /// When a round first saw the request to stop.
    stop_seen_at: Option<Instant>,
    /// Whether the stop has given up on finishing its instant, because that took too long.
    skips_instant: bool,
}

/// Why GVT has to catch up.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// A stop has been requested. Every event below `settled` is final, and GVT has been at its
    /// current virtual time for a wall time of `standstill`.
    Stopping { settled: Key, standstill: Duration, now: Instant },
    /// LPs are to move. With `keeps_speculation`, GVT catches up with the speculative events too.
    /// The run goes on afterwards, so that is cheaper than undoing those events, provided that a
    /// throttle has kept them near GVT.
    Migrating { keeps_speculation: bool },
}

impl CatchUp {
    /// Updates the ceiling, and returns whether GVT has caught up. Call it once in each round, with
    /// no `purpose` if no stop or migration is waiting.
    ///
    /// Unless the workers `stand_still` during the round, they may have executed past what they
    /// reported. Their reports can then be trusted only if an earlier round has already announced a
    /// ceiling.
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
        // Once a ceiling is announced, workers may be anywhere below it. So it is not lowered here.
        self.ceiling = needed.map(|needed| needed.max(self.ceiling.unwrap_or(needed)));
        gvt >= self.ceiling() && needed.is_some() && (was_announced || stand_still)
    }

    /// The key that GVT must reach before the run can stop. This is the end of the instant of
    /// `settled`, unless that instant has not begun or is taking too long.
    fn stopping_point(&mut self, settled: Key, standstill: Duration, now: Instant) -> Key {
        if self.stop_seen_at.is_none() {
            // A migration's ceiling may be higher than a stop needs.
            self.ceiling = None;
        }
        let waited = standstill.min(now - *self.stop_seen_at.get_or_insert(now));
        if waited > LONG_INSTANT && !self.skips_instant {
            // The ceiling is about to come down, so it has to be announced afresh.
            (self.skips_instant, self.ceiling) = (true, None);
        }
        if self.skips_instant || settled.begins_instant() {
            settled
        } else {
            Key::through(settled.time())
        }
    }

    /// Lifts the ceiling, once the workers have gone back to GVT.
    pub fn end(&mut self) {
        self.ceiling = None;
    }

    /// The key that GVT must reach, or [`Key::NEVER`] if no stop or migration is waiting.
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
