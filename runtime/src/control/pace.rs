//! Chooses the optimism window, the batch size and the GVT interval, from one number.
//!
//! That number is the *lead*: the events by which a worker may run ahead of the slowest. A longer lead
//! means less waiting and fewer visits to the mailboxes, but more rollbacks. The pacer moves it towards
//! the point where the two cost the same. The window is the virtual time that so many events have
//! lately covered, so nothing here depends on the model's time scale.

use crate::gvt::LbtsExchange;
use crate::outcome::Counters;
use crate::plan::Plan;
use crate::settings::{Engine, GvtInterval};

const LEAST_LEAD: f64 = 4.0;
/// A lead this long, in wall time, rides out most of another worker's hiccups. It also bounds the
/// catching up that a stop has to wait for.
const LONGEST_LEAD_NANOS: f64 = 2e6;
/// Above this the history of a few rounds no longer stays in a core's cache.
const MOST_INTERVAL: f64 = 1536.0;
/// Workers that exchange bounds commit between rounds, so their rounds can be rarer.
const MOST_INTERVAL_WITH_EXCHANGE: f64 = 6144.0;
/// For engines that never speculate, rounds only bound memory and show progress.
const MOST_INTERVAL_WITHOUT_ROLLBACK: f64 = 65536.0;
/// The most after a change in the number of workers, which may have made events far slower.
const FIRST_INTERVAL: f64 = 64.0;
const LONGEST_ROUND_NANOS: f64 = 1e7;
/// Where only rounds move the window, it has to cover more than one.
const ROUNDS_PER_LEAD: f64 = 1.5;
/// If workers exchange bounds, and if they do not. The floor lags by a few batches, or by a round.
const BATCHES_PER_LEAD: (f64, f64) = (4.0, 18.0);
/// Each further stage of an exchange waits for the slowest of three batches.
const LAG_PER_STAGE: f64 = 1.5;
/// The share of the safe events that one tick holds: among several workers, and on a lone one.
const SAFE_SHARE: f64 = 0.45;
const SAFE_SHARE_ALONE: f64 = 0.72;
/// A tick of so many events is cheap enough to take that a larger one would not pay for its speculation.
const AMPLE_TICK: f64 = 48.0;
/// A few such ticks fit in the longest lead.
const LONGEST_TICK_NANOS: f64 = 3e5;
const MOST_BATCH: f64 = 256.0;
/// Slow events make short batches, so that stop requests and rounds are not kept waiting.
const LONGEST_BATCH_NANOS: f64 = 1e5;
/// About what a visit to the mailboxes costs.
const BATCH_NANOS: f64 = 300.0;
/// What an undone event costs, and each of its sends, in events. It is more than the work itself, since
/// a rollback also holds up the others and sets off more.
const ROLLBACK_COST: f64 = 3.0;
const CANCEL_COST: f64 = 2.0;
/// About what it takes workers to agree on a bound: with a CPU each, and when they take turns.
const AGREEING_NANOS: f64 = 1e3;
const TURN_TAKING_NANOS: f64 = 8e3;
/// The start of a run says too little about its length to be multiplied by more.
const MOST_RUNS_LEFT: f64 = 64.0;
const LEAST_SURVIVAL: f64 = 0.7;
/// The events of each worker between two changes of the lead, unless they are slow.
const EVENTS_PER_DECISION: f64 = 256.0;

#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Pace {
    /// Events between rounds.
    pub interval: u64,
    /// The sequential loop cuts an interval short after this long, as its events have slowed down.
    pub longest_interval_nanos: u64,
    /// Events between visits to the mailboxes.
    pub batch: u64,
    /// About how many of a worker's events the lookahead makes safe at one time.
    pub safe_events: f64,
    /// The largest tick that would as a rule be safe, and short enough in wall time.
    pub safe_tick: f64,
    /// Virtual time above the slowest worker that the adaptive throttle allows.
    pub window: f64,
    /// Virtual time above the slowest worker beyond which every event must be reversible.
    pub irreversible_window: f64,
    /// What executing an event costs.
    pub event_nanos: f64,
    /// How much more each event would cost in waiting, if none ran before it was safe.
    pub deferral_nanos: f64,
    /// The rest of the run, as a multiple of the run so far. With no end time it is taken to be 1.
    pub runs_left: f64,
}

pub(super) struct Pacer {
    plan: Box<Plan>,
    workers: f64,
    lead: f64,
    /// How far behind the floor is, as a multiple of that with two workers.
    lag: f64,
    /// The interval starts short and grows up to this, since nothing is known of the events yet.
    interval_cap: f64,
    event_nanos: f64,
    /// The same with a worker's waiting and overheads.
    wall_nanos: f64,
    /// Virtual time per surviving event, in the latest rounds in which it moved.
    strides: [f64; 5],
    stride_from: (Counters, f64),
    observed_at: Counters,
    decided_at: Counters,
    rounds: f64,
}

impl Pacer {
    pub fn new(plan: &Plan) -> Self {
        Self {
            plan: Box::new(plan.clone()),
            workers: 1.0,
            lead: LEAST_LEAD,
            lag: 1.0,
            interval_cap: 1.0,
            event_nanos: LONGEST_BATCH_NANOS,
            wall_nanos: LONGEST_BATCH_NANOS,
            strides: [0.0; 5],
            stride_from: (Counters::default(), 0.0),
            observed_at: Counters::default(),
            decided_at: Counters::default(),
            rounds: 0.0,
        }
    }

    pub fn begin_phase(&mut self, workers: usize, total: &Counters, gvt: f64) {
        if workers as f64 != self.workers {
            (self.workers, self.interval_cap) =
                (workers as f64, self.interval_cap.min(FIRST_INTERVAL));
            self.lag = 1.0 + LAG_PER_STAGE * (LbtsExchange::stages(workers).max(1) - 1) as f64;
            // Most events are sent about as far ahead as a worker's pending ones reach.
            self.lead = (total.live_events() as f64 / self.workers / 2.0)
                .clamp(LEAST_LEAD, MOST_INTERVAL)
                * self.lag;
        }
        (self.stride_from, self.observed_at, self.decided_at) = ((*total, gvt), *total, *total);
    }

    /// Takes in a round's totals and GVT, and sets the pace until the next, which should come
    /// within `round_nanos` if that is given. Each worker may emit so many `outputs` until then.
    pub fn observe(
        &mut self,
        total: &Counters,
        gvt: f64,
        round_nanos: Option<f64>,
        outputs: u64,
    ) -> Pace {
        self.measure(total, gvt);
        // A stop waits for the workers to catch up with each other, and so for the outputs that this takes.
        let within_outputs =
            outputs as f64 / 2.0 * (total.executed + 1) as f64 / total.emitted as f64;
        let recent = *total - self.decided_at;
        self.rounds += 1.0;
        let enough = EVENTS_PER_DECISION.min(LONGEST_LEAD_NANOS / self.event_nanos).max(4.0);
        if self.speculates() && recent.executed as f64 >= enough * self.workers {
            self.adjust_lead(&recent);
            (self.rounds, self.decided_at) = (0.0, *total);
        }
        let longest_lead = self.longest_lead().min(within_outputs).max(LEAST_LEAD);

        let stride = self.stride();
        let interval = self.interval(round_nanos);
        let lead = match self.plan.gvt_interval {
            GvtInterval::Auto => self.lead.min(longest_lead),
            GvtInterval::Events(_) => self.lead.max(ROUNDS_PER_LEAD * interval as f64),
        };
        Pace {
            interval,
            longest_interval_nanos: match self.plan.gvt_interval {
                GvtInterval::Auto => 2 * round_nanos.unwrap_or(LONGEST_ROUND_NANOS) as u64,
                GvtInterval::Events(_) => u64::MAX,
            },
            batch: (self.batch().min(within_outputs).max(1.0) as u64).min(interval),
            safe_events: self.safe_events(),
            safe_tick: self
                .safe_tick()
                .min(LONGEST_TICK_NANOS / self.event_nanos)
                .min(within_outputs),
            window: lead * stride,
            irreversible_window: longest_lead * stride,
            event_nanos: self.event_nanos,
            deferral_nanos: self.deferral_nanos(),
            runs_left: if self.plan.end.is_finite() {
                ((self.plan.end - gvt) / gvt).min(MOST_RUNS_LEFT)
            } else {
                1.0
            },
        }
    }

    /// The virtual time that one event of each worker covers. The median ignores a leap over empty time.
    fn stride(&self) -> f64 {
        let mut strides = self.strides;
        strides.sort_unstable_by(f64::total_cmp);
        let unknown =
            strides.iter().take_while(|&&stride| stride == 0.0).count().min(strides.len() - 1);
        strides[unknown + (strides.len() - 1 - unknown) / 2] * self.workers
    }

    /// About how many of a worker's events are safe at one time.
    fn safe_events(&self) -> f64 {
        let stride = self.stride();
        1.0 + if stride > 0.0 { self.plan.lookahead / stride } else { 0.0 }
    }

    /// How many events a tick may hold and as a rule be safe. Among several workers the floor lags by a
    /// tick or two, and those have to fit in the lookahead too.
    fn safe_tick(&self) -> f64 {
        self.safe_events() * if self.workers > 1.0 { SAFE_SHARE } else { SAFE_SHARE_ALONE }
    }

    fn longest_lead(&self) -> f64 {
        (LONGEST_LEAD_NANOS / self.event_nanos).max(LEAST_LEAD)
    }

    fn speculates(&self) -> bool {
        self.plan.engine == Engine::Optimistic && self.workers > 1.0
    }

    /// Workers that only run safe events agree more often, and wait for whoever happens to have more.
    fn deferral_nanos(&self) -> f64 {
        let safe = self.safe_events();
        let is_crowded = self.plan.is_crowded(self.workers as usize);
        let agreeing = if is_crowded { TURN_TAKING_NANOS } else { AGREEING_NANOS };
        // With few events between two agreements, much of what they seem to cost is the agreeing.
        let event_nanos = (self.event_nanos - agreeing / safe).max(0.0);
        let waiting = |events: f64| agreeing / events + event_nanos / events.sqrt();
        waiting(safe) - waiting(safe + self.speculative_batch())
    }

    fn interval(&self, round_nanos: Option<f64>) -> u64 {
        if let GvtInterval::Events(events) = self.plan.gvt_interval {
            return events;
        }
        let wanted = match self.plan.engine {
            Engine::Breathing if self.plan.is_pilot => MOST_INTERVAL,
            _ if !self.speculates() => MOST_INTERVAL_WITHOUT_ROLLBACK,
            _ if self.plan.exchanges_lbts() => MOST_INTERVAL_WITH_EXCHANGE,
            _ => MOST_INTERVAL.min(self.lead / ROUNDS_PER_LEAD),
        };
        let in_time = round_nanos.map_or(f64::MAX, |nanos| nanos / self.wall_nanos);
        wanted
            .min(self.interval_cap)
            .min(in_time)
            .min(LONGEST_ROUND_NANOS / self.event_nanos)
            .max(1.0) as u64
    }

    fn speculative_batch(&self) -> f64 {
        let (exchanging, by_rounds) = BATCHES_PER_LEAD;
        (self.lead / self.lag / if self.plan.exchanges_lbts() { exchanging } else { by_rounds })
            .max(LEAST_LEAD)
    }

    /// The events between two visits to the mailboxes, which are as a rule one tick.
    fn batch(&self) -> f64 {
        let wanted = if self.speculates() {
            let safe_tick = self.safe_tick();
            if safe_tick >= AMPLE_TICK {
                safe_tick
            } else {
                self.speculative_batch().max(safe_tick)
            }
        } else {
            MOST_BATCH
        };
        wanted.min(LONGEST_BATCH_NANOS / self.event_nanos).clamp(1.0, MOST_BATCH)
    }

    fn measure(&mut self, total: &Counters, gvt: f64) {
        let round = *total - self.observed_at;
        if round.executed > 0 {
            // A bounded rise makes light of a hiccup, and still follows a model that slows down.
            let follow =
                |old: f64, nanos: u64| (nanos as f64 / round.executed as f64).clamp(1.0, 8.0 * old);
            self.event_nanos = follow(self.event_nanos, round.handling_nanos());
            self.wall_nanos = follow(self.wall_nanos, round.executing_nanos + round.waiting_nanos);
            (self.interval_cap, self.observed_at) =
                ((4.0 * self.interval_cap).min(f64::MAX), *total);
        }
        let (before, gvt_before) = self.stride_from;
        let recent = *total - before;
        if recent.executed > recent.rolled_back && gvt > gvt_before && gvt.is_finite() {
            let stride = (gvt - gvt_before) / (recent.executed - recent.rolled_back) as f64;
            self.strides.rotate_right(1);
            self.strides[0] = stride;
            self.stride_from = (*total, gvt);
        }
    }

    fn adjust_lead(&mut self, recent: &Counters) {
        let undone =
            recent.rolled_back as f64 * ROLLBACK_COST + recent.cancelled as f64 * CANCEL_COST;
        let wasted = undone * self.event_nanos + recent.restoring_nanos as f64;
        let batches = recent.executed as f64 / self.batch();
        // When workers share CPUs their measured waits are no guide, being mostly each other's turns.
        let waiting = if self.plan.is_crowded(self.workers as usize) {
            (self.rounds * self.workers).max(recent.executed as f64 / self.lead) * TURN_TAKING_NANOS
        } else {
            recent.waiting_nanos as f64
        };
        let factor = ((waiting + batches * BATCH_NANOS) / (wasted + 1.0)).powf(0.2).clamp(0.4, 1.3);
        // A lead that reaches past the safe events and is hardly used says nothing for a longer one.
        let is_unused =
            recent.speculative < recent.executed / 4 && self.lead > 4.0 * self.safe_events();
        let most = if recent.survival() < LEAST_SURVIVAL {
            0.9
        } else if is_unused {
            1.0
        } else {
            factor
        };
        let factor = factor.min(most);
        self.lead = (self.lead * factor).clamp(LEAST_LEAD, self.longest_lead());
    }
}
