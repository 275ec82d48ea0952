//! The result of a round, and the shared place where every worker reads it.
//!
//! All workers read each result at about the same time, and a lock would make every reader write to
//! shared memory. So the result is packed into plain atomic words, which can be read without one.

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable};

use super::budget::Allowance;
use super::pace::Pace;
use crate::event::Key;
use crate::machine::{Line, Padded};

/// What every worker learns from a round, or from the opening of a phase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RoundResult {
    pub gvt: Key,
    /// No event at or above this key may be executed before the next round.
    pub ceiling: Key,
    pub next: Next,
    pub pace: Pace,
    pub allowance: Allowance,
    /// Set if a period of [load balancing](super::balance) has just ended. It is the mean time, in
    /// nanoseconds, that a worker spent usefully in the period.
    pub mean_load: Option<f64>,
    /// Whether the run's efficiency so far is below the plan's threshold. Efficiency is the
    /// committed executions divided by the sum of the committed and the undone ones.
    pub inefficient: bool,
    /// Whether the ceiling takes a stop request into account.
    pub is_stopping: bool,
    /// Whether the queue of notices is full, so that the workers must wait for the calling thread
    /// before they go on.
    pub awaits_observer: bool,
}

/// What the workers do after a round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Next {
    Continue,
    /// The workers go back to GVT, LPs move, and a new phase of the run begins.
    Migrate(Migration),
    /// The workers go back to GVT and take in the last mail, so that the run can go on later.
    Pause,
    /// The run is over.
    End,
}

/// The way in which LPs move between two phases.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Migration {
    /// The LPs are mapped afresh, onto this number of workers.
    Resize(usize),
    /// Underloaded workers take LPs from overloaded ones.
    Steal,
}

impl RoundResult {
    /// A result that lets a worker execute nothing. A worker has it until its first phase opens.
    pub fn none() -> Self {
        PackedResult::zeroed().into()
    }
}

/// A [`RoundResult`] with no enums, for which any bits are valid.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PackedResult {
    gvt: Key,
    ceiling: Key,
    pace: Pace,
    allowance: Allowance,
    /// The mean load, or 0 if no period has ended.
    mean_load: f64,
    /// A code for the variant of [`Next`].
    next: u8,
    /// The fields `inefficient`, `is_stopping` and `awaits_observer`, in that order.
    flags: [u8; 3],
    /// The number of workers after a resize, and otherwise 0.
    workers: u32,
}

impl From<&RoundResult> for PackedResult {
    fn from(result: &RoundResult) -> Self {
        let RoundResult { gvt, ceiling, pace, allowance, .. } = *result;
        let (next, workers) = match result.next {
            Next::Continue => (0, 0),
            Next::End => (1, 0),
            Next::Pause => (2, 0),
            Next::Migrate(Migration::Steal) => (3, 0),
            Next::Migrate(Migration::Resize(workers)) => (4, workers as u32),
        };
        let flags = [result.inefficient, result.is_stopping, result.awaits_observer].map(u8::from);
        let mean_load = result.mean_load.unwrap_or(0.0);
        Self { gvt, ceiling, pace, allowance, mean_load, next, flags, workers }
    }
}

impl From<PackedResult> for RoundResult {
    fn from(packed: PackedResult) -> Self {
        let PackedResult { gvt, ceiling, pace, allowance, .. } = packed;
        let next = match packed.next {
            0 => Next::Continue,
            1 => Next::End,
            2 => Next::Pause,
            3 => Next::Migrate(Migration::Steal),
            _ => Next::Migrate(Migration::Resize(packed.workers as usize)),
        };
        let [inefficient, is_stopping, awaits_observer] = packed.flags.map(|flag| flag == 1);
        let mean_load = Some(packed.mean_load).filter(|&load| load > 0.0);
        Self {
            gvt,
            ceiling,
            next,
            pace,
            allowance,
            mean_load,
            inefficient,
            is_stopping,
            awaits_observer,
        }
    }
}

const WORDS: usize = size_of::<PackedResult>() / size_of::<u64>();

/// The latest result, as words that any number of workers can read with no lock and no write.
///
/// The GVT algorithm ensures that nobody reads while the result is being written. The closer writes
/// the result before the Release store that ends the round or the barrier, and each worker reads it
/// after the matching Acquire load. So the words themselves can be Relaxed.
pub(super) struct SharedResult(Padded<[AtomicU64; WORDS]>);

impl SharedResult {
    pub fn new() -> Self {
        Self(Line::padded([0; WORDS].map(AtomicU64::new)))
    }

    pub fn publish(&self, result: &RoundResult) {
        let words: [u64; WORDS] = bytemuck::cast(PackedResult::from(result));
        for (place, word) in self.0.write().iter().zip(words) {
            place.store(word, Ordering::Relaxed);
        }
    }

    pub fn read(&self) -> RoundResult {
        let words = self.0.read().each_ref().map(|word| word.load(Ordering::Relaxed));
        bytemuck::cast::<_, PackedResult>(words).into()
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
                    longest_interval_nanos: 8,
                    batch: 9,
                    safe_events: 12.0,
                    safe_tick: 13.0,
                    window: 0.1,
                    irreversible_window: 0.2,
                    event_nanos: 0.3,
                    deferral_nanos: 0.4,
                    remaining_run_ratio: 0.5,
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
