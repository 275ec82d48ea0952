//! What each worker did when, in bounded memory.
//!
//! A worker changes its activity every few microseconds, so a long run cannot keep each change. Short spans are
//! pooled into slices that keep only how long each activity took, and the slices widen whenever there are too many.
//! A span as long as a slice is never pooled, so a stall shows where it was.

use serde::{Deserialize, Serialize};

/// For all workers together, and the least and the most for each.
const SLICES: usize = 1 << 16;
const SLICES_EACH: (usize, usize) = (128, 8192);
const MOST_SAMPLES: usize = 8192;

/// What a worker is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// Executing events, and saving their states.
    Executing,
    /// Undoing events. Rollbacks are quicker than the clock, so their time is sampled, and is put at the end of
    /// the executing in which they fell.
    RollingBack,
    /// Waiting, with no event before the end time.
    Idle,
    /// Waiting, with events that a window, a partner, the cost of saving or the memory limit holds back.
    Throttled,
    /// In a GVT round, at a barrier, or moving LPs.
    Gvt,
    /// Committing events and collecting fossils.
    Collecting,
    /// Not among the active workers of a run that tunes itself.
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

/// Nanoseconds, by activity.
pub(crate) type ByActivity = [u64; Activity::ALL.len()];

/// One worker's activities over the run's wall time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// In the order of time, with no overlap.
    pub spans: Vec<TraceSpan>,
    /// Activities shorter than this have been pooled with their neighbours, which keeps their total time and loses
    /// their order. It is 0 if none has been.
    pub resolution_seconds: f64,
}

/// A time for which a worker did one thing.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceSpan {
    /// What it did.
    pub activity: Activity,
    /// When it began, on the clock of [`Round::wall_seconds`](crate::Round::wall_seconds).
    pub start_seconds: f64,
    /// How long it took.
    pub seconds: f64,
}

/// Where a traced run stood after a round.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TraceSample {
    /// When the round closed.
    pub wall_seconds: f64,
    /// Its GVT.
    pub gvt: f64,
    /// The greatest standard deviation of the local virtual times in a round since the sample before.
    pub lvt_disparity: Option<f64>,
}

/// The samples of a run, which thin out as it goes on.
#[derive(Default)]
pub(crate) struct Samples {
    pub kept: Vec<TraceSample>,
    /// Each stands for 2 to the power of this many rounds.
    doublings: u32,
    rounds: u64,
}

impl Samples {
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
    now: u64,
    /// Of the executing that is under way.
    rolling_back: u64,
}

impl Timeline {
    /// For one of so many `workers`.
    pub fn new(workers: usize) -> Self {
        let most_slices = (SLICES / workers).clamp(SLICES_EACH.0, SLICES_EACH.1);
        Self { slices: Vec::new(), most_slices, resolution: 0, now: 0, rolling_back: 0 }
    }

    pub fn clear(&mut self) {
        *self = Self { slices: Vec::new(), resolution: 0, now: 0, rolling_back: 0, ..*self };
    }

    /// Keeps the worker in step with the run's clock over a pause.
    pub fn skip_to(&mut self, time: u64) {
        self.now = self.now.max(time);
    }

    #[inline]
    pub fn note_rollback(&mut self, nanos: u64) {
        self.rolling_back += nanos;
    }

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

    /// Leaves about half of the slices at most, since of two neighbours one is then as long as the resolution.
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
