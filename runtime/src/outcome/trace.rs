//! Records what each worker did when, in bounded memory.
//!
//! A *span* is a time in which a worker does one thing. Spans last only microseconds, so a long run
//! cannot keep them all. Short spans are pooled into *slices*, which keep only the total time of
//! each activity. The *resolution* is the length at which a slice takes no more spans, and it rises
//! whenever there are too many slices. A span as long as the resolution is never pooled, so a stall
//! still shows where it was.
//!
//! A [`Timeline`] does this recording, and becomes a [`Trace`] for the user. [`Samples`] keeps the
//! progress of the whole run, and is bounded in a similar way.

use serde::{Deserialize, Serialize};

/// The number of slices that is divided among all workers.
const SLICES: usize = 1 << 16;
/// The lower and the upper bound on one worker's share of [`SLICES`].
const SLICES_EACH: (usize, usize) = (128, 8192);
/// The most samples that a run keeps. It must be even, because samples are merged in pairs.
const MOST_SAMPLES: usize = 8192;

/// What a worker is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// Executing events, and saving their states.
    Executing,
    /// Undoing events. Rollbacks are too short to time each one, so their time is sampled. It is
    /// shown at the end of the span of executing in which they happened.
    RollingBack,
    /// Waiting, with no event before the end time.
    Idle,
    /// Waiting, with events that are held back by a window, a small-world partner, the cost of
    /// saving states or the memory limit.
    Throttled,
    /// In a GVT round, at a barrier, or moving LPs.
    Gvt,
    /// Committing events, and freeing their history.
    Collecting,
    /// Resting, because a run that tunes itself is not using this worker.
    Resting,
}

impl Activity {
    pub(crate) const ALL: [Self; 7] = [
        Self::Executing,
        Self::RollingBack,
        Self::Idle,
        Self::Throttled,
        Self::Gvt,
        Self::Collecting,
        Self::Resting,
    ];
}

/// The nanoseconds spent on each activity, indexed by `activity as usize`.
pub(crate) type ByActivity = [u64; Activity::ALL.len()];

/// One worker's activities over the run's wall time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// The spans in order of time. They do not overlap.
    pub spans: Vec<TraceSpan>,
    /// Activities shorter than this have been pooled with their neighbours, which keeps their total
    /// time but loses their order. It is 0 if nothing has been pooled.
    pub resolution_seconds: f64,
}

/// A time for which a worker did one thing.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceSpan {
    /// What the worker did.
    pub activity: Activity,
    /// When the span began, on the clock of [`Round::wall_seconds`](crate::Round::wall_seconds).
    pub start_seconds: f64,
    /// How long the span lasted.
    pub seconds: f64,
}

/// Where a traced run stood after a round.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceSample {
    /// When the round closed.
    pub wall_seconds: f64,
    /// The global virtual time that the round found.
    pub gvt: f64,
    /// The greatest standard deviation of the local virtual times in any round since the previous
    /// sample.
    pub lvt_disparity: Option<f64>,
}

/// The samples of a run. Whenever there are too many, neighbouring samples are merged in pairs.
#[derive(Default)]
pub(crate) struct Samples {
    pub kept: Vec<TraceSample>,
    /// Each sample stands for `2^doublings` rounds.
    doublings: u32,
    /// The number of rounds that have been added.
    rounds: u64,
}

impl Samples {
    /// Adds one round's sample. A merged sample has the time and GVT of its last round, and the
    /// greatest disparity of all its rounds.
    pub fn add(&mut self, sample: TraceSample) {
        let merge = |earlier: TraceSample, later: TraceSample| {
            let most = if earlier.lvt_disparity > later.lvt_disparity { earlier } else { later };
            TraceSample { lvt_disparity: most.lvt_disparity, ..later }
        };
        if self.rounds == (MOST_SAMPLES as u64) << self.doublings {
            self.kept = self.kept.chunks(2).map(|pair| merge(pair[0], pair[1])).collect();
            self.doublings += 1;
        }
        match self.kept.get_mut((self.rounds >> self.doublings) as usize) {
            Some(last) => *last = merge(*last, sample),
            None => self.kept.push(sample),
        }
        self.rounds += 1;
    }
}

/// One span, or several consecutive spans that have been pooled. Times are in nanoseconds.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Slice {
    start: u64,
    length: u64,
    nanos: ByActivity,
}

/// A trace that is being recorded. Times are in nanoseconds.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Timeline {
    slices: Vec<Slice>,
    most_slices: usize,
    resolution: u64,
    /// The time at which the next span starts.
    now: u64,
    /// The time that rollbacks have taken within the current span of executing.
    rolling_back: u64,
}

impl Timeline {
    /// Returns an empty timeline for one worker of a run that has `workers` workers.
    pub fn new(workers: usize) -> Self {
        let most_slices = (SLICES / workers).clamp(SLICES_EACH.0, SLICES_EACH.1);
        Self { slices: Vec::new(), most_slices, resolution: 0, now: 0, rolling_back: 0 }
    }

    pub fn clear(&mut self) {
        *self = Self { slices: Vec::new(), resolution: 0, now: 0, rolling_back: 0, ..*self };
    }

    /// Moves on to `time` without recording a span. This keeps the timeline in step with the run's
    /// clock after a pause.
    pub fn skip_to(&mut self, time: u64) {
        self.now = self.now.max(time);
    }

    /// Notes that `nanos` of the current span of executing were spent on a rollback.
    #[inline]
    pub fn note_rollback(&mut self, nanos: u64) {
        self.rolling_back += nanos;
    }

    /// Records that the worker has spent the last `length` nanoseconds on `activity`.
    pub fn add(&mut self, activity: Activity, length: u64) {
        let (start, resolution) = (self.now, self.resolution);
        self.now += length;
        if self.slices.last().is_none_or(|last| last.length.max(length) >= resolution) {
            if self.slices.len() >= self.most_slices {
                self.widen();
            }
            self.slices.push(Slice { start, length: 0, nanos: ByActivity::default() });
        }
        let slice = self.slices.last_mut().expect("there is one now");
        let undoing = match activity {
            Activity::Executing => std::mem::take(&mut self.rolling_back).min(length),
            _ => 0,
        };
        slice.length += length;
        slice.nanos[activity as usize] += length - undoing;
        slice.nanos[Activity::RollingBack as usize] += undoing;
    }

    /// Raises the resolution, and merges neighbouring slices that are both shorter than it.
    ///
    /// Afterwards, one of any two neighbours is at least as long as the resolution. The resolution
    /// is chosen so that this leaves at most about half of `most_slices`.
    #[cold]
    fn widen(&mut self) {
        let resolution = (4 * self.now / self.most_slices as u64 + 1).max(self.resolution);
        self.resolution = resolution;
        self.slices.dedup_by(|later, earlier| {
            let are_short = earlier.length.max(later.length) < resolution;
            if are_short {
                earlier.length += later.length;
                earlier.nanos.iter_mut().zip(later.nanos).for_each(|(sum, nanos)| *sum += nanos);
            }
            are_short
        });
    }

    /// Converts the slices to spans. Within a slice, the activities come in the order of
    /// [`Activity::ALL`].
    pub fn trace(&self) -> Trace {
        let (mut spans, seconds) = (Vec::new(), |nanos: u64| nanos as f64 / 1e9);
        for &Slice { mut start, nanos, .. } in &self.slices {
            for (activity, length) in Activity::ALL.into_iter().zip(nanos).filter(|it| it.1 > 0) {
                spans.push(TraceSpan {
                    activity,
                    start_seconds: seconds(start),
                    seconds: seconds(length),
                });
                start += length;
            }
        }
        Trace { spans, resolution_seconds: seconds(self.resolution) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_thin_out_and_keep_a_peak() {
        let mut samples = Samples::default();
        for round in (0..100_000).map(f64::from) {
            let lvt_disparity = Some(if round == 777.0 { 9.0 } else { 1.0 });
            samples.add(TraceSample { wall_seconds: round, gvt: round, lvt_disparity });
        }
        assert!(samples.kept.len() <= MOST_SAMPLES && samples.kept.last().unwrap().gvt == 99_999.0);
        assert_eq!(samples.kept.iter().filter(|it| it.lvt_disparity == Some(9.0)).count(), 1);
    }

    #[test]
    fn a_long_run_keeps_its_totals_and_its_stall() {
        let mut timeline = Timeline::new(1024);
        for step in 0..1_000_000 {
            timeline.note_rollback(10);
            timeline.add(Activity::Executing, 100);
            timeline.add(Activity::Gvt, 20);
            if step == 499_999 {
                timeline.add(Activity::Idle, 10_000_000);
            }
            assert!(timeline.slices.len() <= SLICES_EACH.0);
        }
        let Trace { spans, .. } = timeline.trace();
        let of = |activity| spans.iter().filter(move |span| span.activity == activity);
        let totals = [Activity::Executing, Activity::RollingBack, Activity::Gvt]
            .map(|activity| (1e3 * of(activity).map(|span| span.seconds).sum::<f64>()).round());
        assert_eq!(totals, [90.0, 10.0, 20.0]);
        let stall = TraceSpan { activity: Activity::Idle, start_seconds: 0.06, seconds: 0.01 };
        assert!(of(Activity::Idle).eq([&stall]));
    }
}
