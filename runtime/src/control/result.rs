//! What every worker learns from a round, and the one place where all read it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::budget::Allowance;
use super::pace::Pace;
use crate::event::Key;
use crate::machine::{Line, Padded};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RoundResult {
    pub gvt: Key,
    /// Nothing at or above this may be executed before the next round.
    pub ceiling: Key,
    pub next: Next,
    pub pace: Pace,
    pub allowance: Allowance,
    /// If a period of load balancing has ended, the mean worker's useful nanoseconds in it.
    pub mean_load: Option<f64>,
    pub inefficient: bool,
    /// Whether the ceiling takes a stop request into account.
    pub is_stopping: bool,
    /// Whether the workers must let the observer catch up before they go on.
    pub awaits_observer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Next {
    Continue,
    /// The workers go back to GVT, LPs move, and a new phase of the run begins.
    Migrate(Migration),
    /// They go back to GVT and take in the last of the mail, so that the run can go on later.
    Pause,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Migration {
    /// The mapping is laid out afresh, over this many workers.
    Resize(usize),
    /// Underloaded workers take LPs from overloaded ones.
    Steal,
}

const WORDS: usize = 22;

/// A result as plain words, so that any number of workers can read it with no lock and no write. The
/// GVT protocol keeps them apart from its writer and orders the two, so Relaxed is enough.
pub(super) struct SharedResult(Padded<[AtomicU64; WORDS]>);

impl SharedResult {
    pub fn new() -> Self {
        Self(Line::padded([0; WORDS].map(AtomicU64::new)))
    }

    pub fn publish(&self, result: &RoundResult) {
        let RoundResult { gvt, ceiling, pace, allowance, .. } = *result;
        let (next, workers) = match result.next {
            Next::Continue => (0, 0),
            Next::End => (1, 0),
            Next::Migrate(Migration::Steal) => (2, 0),
            Next::Pause => (3, 0),
            Next::Migrate(Migration::Resize(workers)) => (4, workers as u64),
        };
        let flags = [result.inefficient, result.is_stopping, result.awaits_observer];
        let flags = flags.into_iter().rfold(next, |bits, flag| bits << 1 | u64::from(flag));
        let longest_interval = u64::try_from(pace.longest_interval.as_nanos()).unwrap_or(u64::MAX);
        let counts = [
            flags,
            workers,
            pace.interval,
            longest_interval,
            pace.batch,
            allowance.bytes,
            allowance.event_bytes,
            allowance.outputs,
        ];
        let reals = [
            pace.safe_events,
            pace.safe_tick,
            pace.window,
            pace.irreversible_window,
            pace.event_nanos,
            pace.deferral_nanos,
            pace.runs_left,
            result.mean_load.unwrap_or(0.0),
        ];
        let words = gvt
            .fields()
            .into_iter()
            .chain(ceiling.fields())
            .chain(counts)
            .chain(reals.map(f64::to_bits));
        self.0
            .write()
            .iter()
            .zip(words)
            .for_each(|(place, word)| place.store(word, Ordering::Relaxed));
    }

    pub fn read(&self) -> RoundResult {
        let mut words = self.0.read().iter().map(|word| word.load(Ordering::Relaxed));
        let mut word = |()| words.next().unwrap_or_default();
        let [gvt, ceiling] = [(); 2].map(|()| Key::from_fields([(); 3].map(&mut word)));
        let [flags, workers, interval, longest_interval, batch, bytes, event_bytes, outputs] =
            [(); 8].map(&mut word);
        let [safe_events, safe_tick] = [(); 2].map(&mut word).map(f64::from_bits);
        let [window, irreversible_window, event_nanos, deferral_nanos, runs_left, mean_load] =
            [(); 6].map(&mut word).map(f64::from_bits);
        let [inefficient, is_stopping, awaits_observer] =
            [0, 1, 2].map(|bit| flags >> bit & 1 == 1);
        let next = match flags >> 3 {
            0 => Next::Continue,
            1 => Next::End,
            2 => Next::Migrate(Migration::Steal),
            3 => Next::Pause,
            _ => Next::Migrate(Migration::Resize(workers as usize)),
        };
        let longest_interval = Duration::from_nanos(longest_interval);
        RoundResult {
            gvt,
            ceiling,
            next,
            pace: Pace {
                interval,
                longest_interval,
                batch,
                safe_events,
                safe_tick,
                window,
                irreversible_window,
                event_nanos,
                deferral_nanos,
                runs_left,
            },
            allowance: Allowance { bytes, event_bytes, outputs },
            mean_load: (mean_load > 0.0).then_some(mean_load),
            inefficient,
            is_stopping,
            awaits_observer,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_result_is_read_as_it_was_published() {
        let shared_result = SharedResult::new();
        let migrations = [Migration::Steal, Migration::Resize(1024)].map(Next::Migrate);
        for (number, next) in
            [Next::Continue, Next::Pause, Next::End].into_iter().chain(migrations).enumerate()
        {
            let result = RoundResult {
                gvt: Key::from_fields([1, 2, 3]),
                ceiling: Key::from_fields([4, 5, 6]),
                next,
                pace: Pace {
                    interval: 7,
                    longest_interval: Duration::from_nanos(8),
                    batch: 9,
                    safe_events: 12.0,
                    safe_tick: 13.0,
                    window: 0.1,
                    irreversible_window: 0.2,
                    event_nanos: 0.3,
                    deferral_nanos: 0.4,
                    runs_left: 0.5,
                },
                allowance: Allowance { bytes: 10, event_bytes: 11, outputs: 14 },
                mean_load: (number == 3).then_some(0.6),
                inefficient: number == 0,
                is_stopping: number == 1,
                awaits_observer: number == 2,
            };
            shared_result.publish(&result);
            assert_eq!(shared_result.read(), result);
        }
    }
}
