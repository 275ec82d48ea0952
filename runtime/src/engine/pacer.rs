//! Chooses the GVT interval, the optimism window and the batch size, all from one number.
//!
//! That number is the *span*: the events a worker executes per round. A longer span means fewer
//! rounds and less waiting, but lets workers drift apart and roll back. The pacer moves it towards
//! the point where the two cost the same. The window is the virtual time that 1.5 spans have lately
//! covered, so nothing here depends on the model's time scale.

use crate::metrics::Tally;
use crate::settings::{Engine, GvtInterval, Plan};

const LEAST_SPAN: f64 = 8.0;
/// Above this the history of a few rounds no longer stays in a core's cache.
const MOST_SPAN: f64 = 2048.0;
/// For engines that never speculate, rounds only bound memory and show progress.
const MOST_SPAN_WITHOUT_ROLLBACK: f64 = 65536.0;
const LONGEST_ROUND_NANOS: f64 = 1e7;
const SPANS_PER_WINDOW: f64 = 1.5;
const BATCHES_PER_SPAN: f64 = 12.0;
const MOST_BATCH: f64 = 256.0;
/// Slow events make short batches, so that stop requests and rounds are not kept waiting.
const LONGEST_BATCH_NANOS: f64 = 1e5;
/// About what a visit to the mailboxes costs.
const BATCH_NANOS: f64 = 300.0;
/// An undone event costs its execution, its undoing, and a cancellation elsewhere.
const ROLLBACK_COST: f64 = 4.0;
/// What a round costs each worker when they share CPUs. Their measured waits are no guide then,
/// being mostly other workers' turns.
const TURN_TAKING_NANOS: f64 = 8e3;
const LEAST_SURVIVAL: f64 = 0.7;
const ROUNDS_PER_DECISION: u32 = 4;

#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// Events between rounds.
    pub interval: u64,
    /// Virtual time above GVT that the adaptive throttle allows.
    pub window: f64,
    /// Events between visits to the mailboxes.
    pub batch: u64,
}

pub(super) struct Pacer {
    fixed_interval: Option<u64>,
    workers: f64,
    span: f64,
    most_span: f64,
    speculates: bool,
    crowded: bool,
    event_nanos: f64,
    /// Virtual time per surviving event of one worker, in the latest rounds.
    strides: [f64; 5],
    stride_from: (Tally, f64),
    rounds: u32,
    decided_at: Tally,
}

impl Pacer {
    pub fn new(plan: &Plan) -> Self {
        let speculates = plan.engine == Engine::Optimistic;
        // A round costs its closer more with more workers, so it has to be rarer.
        let crowd = (plan.threads as f64 / 16.0).max(1.0);
        Self {
            fixed_interval: match plan.gvt_interval {
                GvtInterval::Auto => None,
                GvtInterval::Events(events) => Some(events),
            },
            workers: plan.threads as f64,
            span: 1.0,
            most_span: if speculates {
                MOST_SPAN * crowd.sqrt()
            } else {
                MOST_SPAN_WITHOUT_ROLLBACK
            },
            speculates,
            crowded: plan.crowded,
            event_nanos: LONGEST_BATCH_NANOS,
            strides: [0.0; 5],
            stride_from: (Tally::default(), 0.0),
            rounds: 0,
            decided_at: Tally::default(),
        }
    }

    /// Takes in a round's totals and GVT, and sets the pace until the next.
    pub fn observe(&mut self, total: &Tally, gvt: f64) -> Pace {
        self.measure_stride(total, gvt);
        self.rounds += 1;
        let recent = *total - self.decided_at;
        if recent.executed > 0 && (self.rounds >= ROUNDS_PER_DECISION || recent.rolled_back == 0) {
            self.adjust_span(&recent);
            (self.rounds, self.decided_at) = (0, *total);
        }

        // The median ignores a leap over empty time, and a round that ties held still.
        let mut strides = self.strides;
        strides.sort_unstable_by(f64::total_cmp);
        let interval = self.fixed_interval.unwrap_or(self.span as u64);
        Pace {
            interval,
            window: SPANS_PER_WINDOW * self.span.max(interval as f64) * strides[strides.len() / 2],
            batch: (self.batch() as u64).min(interval),
        }
    }

    fn batch(&self) -> f64 {
        (self.span / BATCHES_PER_SPAN)
            .min(LONGEST_BATCH_NANOS / self.event_nanos)
            .clamp(1.0, MOST_BATCH)
    }

    fn measure_stride(&mut self, total: &Tally, gvt: f64) {
        let (before, gvt_before) = self.stride_from;
        let recent = *total - before;
        if recent.executed > recent.rolled_back && gvt.is_finite() {
            let survivors = (recent.executed - recent.rolled_back) as f64;
            self.strides.rotate_right(1);
            self.strides[0] = (gvt - gvt_before) * self.workers / survivors;
            self.stride_from = (*total, gvt);
        }
    }

    fn adjust_span(&mut self, recent: &Tally) {
        self.event_nanos = recent.executing_nanos as f64 / recent.executed as f64;
        let wasted = recent.rolled_back as f64 * self.event_nanos * ROLLBACK_COST;
        let turns = f64::from(self.rounds) * self.workers * TURN_TAKING_NANOS;
        let waiting = if self.crowded { turns } else { recent.waiting_nanos as f64 };
        // A fixed interval leaves the span only the batch to choose, so its cost must weigh in.
        let batches = self.fixed_interval.map_or(0.0, |_| recent.executed as f64 / self.batch());
        let too_long =
            wasted > waiting + batches * BATCH_NANOS || recent.survival() < LEAST_SURVIVAL;
        let factor = match (self.speculates, too_long) {
            (false, _) => 2.0,
            (true, false) => 1.1,
            (true, true) => 1.0 / 1.1,
        };
        let most = self.most_span.min(LONGEST_ROUND_NANOS / self.event_nanos).max(1.0);
        self.span = (self.span * factor).max(LEAST_SPAN).min(most);
    }
}
