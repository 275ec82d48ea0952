//! Chooses how many workers are active, by trying other numbers and keeping what is faster.
//!
//! A trial goes on until it has clearly won, or has lost as much time as it is allowed to. The next one
//! waits for a multiple of what the last one cost, and that multiple grows with each failure, so failed
//! trials come to a percent or two of a run. A rate that falls below another number's last known rate
//! shows that the model has changed, and brings the next trial forward.

use super::Budget;
use crate::metrics::Tally;
use crate::outcome::Tuning;
use crate::settings::Plan;

/// What a migration is taken to cost until one has been timed: waking a worker, sorting out the LPs
/// and events, and copying them into fresh pages.
const WAKING_NANOS: f64 = 2e5;
const NANOS_PER_OBJECT: f64 = 40.0;
const NANOS_PER_BYTE: f64 = 0.5;
/// A model that costs more than this to move starts on all workers, if it has events for them.
const DEAR_MOVE_NANOS: f64 = 4e6;
/// Live events for each worker that promise enough to do, and that leave little doubt of it.
const PLENTY_OF_EVENTS: u64 = 64;
const SURE_OF_EVENTS: u64 = 1024;
/// If all live events take less than this to execute, workers can rarely share them with profit.
const LEAST_WORK_NANOS: f64 = 5e3;
/// The wait before a trial, in multiples of its cost: at first, after the first win, and at most.
const LEAST_PATIENCE: f64 = 1.0;
const DOUBTFUL_PATIENCE: f64 = 12.0;
const MOST_PATIENCE: f64 = 64.0;
/// What a trial may lose, apart from moving: a share of the whole run, within these bounds.
const LOSS_SHARE: f64 = 0.005;
const LOSS_NANOS: (f64, f64) = (1e5, 2e6);
/// A trial must be able to pay this many times its cost back before the run ends.
const LEAST_RUN_LEFT: f64 = 20.0;
/// The rounds that a trial should have had by the time that it is lost.
const ROUNDS_PER_TRIAL: f64 = 6.0;
/// What an event is taken to cost one worker, as a share of its cost among several.
const ALONE_COST: f64 = 0.65;
const SHORTEST_TRIAL_NANOS: f64 = 1e6;
const LONGEST_TRIAL_NANOS: f64 = 4e7;
/// Events for each worker that a rate is worth judging from.
const FEWEST_EVENTS: f64 = 8.0;
const WIN: f64 = 1.03;
const CLEAR_WIN: f64 = 1.25;
/// The longest time over which the present rate is averaged.
const MEMORY_NANOS: f64 = 8e6;

/// The run as a round finds it.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    nanos: f64,
    /// Executions that have not been undone.
    events: f64,
    useful_nanos: f64,
    live_events: u64,
    pub gvt: f64,
    /// The wall time until the end time at the pace so far, or infinity.
    nanos_left: f64,
    /// An estimate for one migration.
    pub move_nanos: f64,
    has_room_to_move: bool,
}

impl Progress {
    pub fn new(plan: &Plan, total: &Tally, gvt: f64, nanos: f64, budget: &Budget) -> Self {
        let bytes = budget.movable_bytes(total);
        Self {
            nanos,
            events: total.executed as f64 - total.rolled_back as f64,
            useful_nanos: total.handling_nanos() as f64 * total.survival(),
            live_events: total.live_events(),
            gvt,
            nanos_left: (nanos * (plan.end - gvt) / gvt).min(f64::INFINITY),
            move_nanos: WAKING_NANOS
                + (u64::from(plan.lp_count) + total.live_events()) as f64 * NANOS_PER_OBJECT
                + bytes as f64 * NANOS_PER_BYTE,
            has_room_to_move: bytes <= budget.headroom(total),
        }
    }

    /// The time that `other` would have saved.
    fn loss_since(&self, earlier: &Self, other: Contender) -> f64 {
        self.nanos - earlier.nanos - (self.events - earlier.events) / other.rate
    }

    fn rate_since(&self, earlier: &Self) -> f64 {
        (self.events - earlier.events) / (self.nanos - earlier.nanos).max(1.0)
    }
}

/// A number of workers, and its rate in events per nanosecond when it was last tried.
#[derive(Clone, Copy)]
struct Contender {
    workers: usize,
    rate: f64,
}

/// Time lost over some rounds. One long round is more likely a hiccup than a verdict, so the worst is
/// left out.
#[derive(Clone, Copy, Default)]
struct Loss {
    nanos: f64,
    worst: f64,
}

impl Loss {
    fn add(&mut self, nanos: f64) {
        self.nanos += nanos.min(self.worst);
        self.worst = self.worst.max(nanos);
    }
}

struct Trial {
    holder: Contender,
    /// When the migration ended.
    began: Progress,
    /// The rate is judged over stretches that double, so that the warm-up is left behind.
    stretch_from: Progress,
    loss: Loss,
    allowed_loss: f64,
}

pub(crate) struct Tuner {
    most: usize,
    active: usize,
    trial: Option<Trial>,
    /// The loser of the last trial.
    rival: Option<Contender>,
    /// Sums that fade with time. Their ratio is the present rate.
    events: f64,
    nanos: f64,
    last: Progress,
    settled: Progress,
    patience: f64,
    /// The time that seems to have been lost since then, against another number of workers.
    regret: Loss,
    /// When the migration under way was asked for, and what the last one took.
    asked_at: Option<f64>,
    move_nanos: Option<f64>,
    /// All that the last trial lost, if it failed.
    last_loss: f64,
    turn: usize,
    /// The wall time spent with each number of workers, from 1 up.
    time_with: Vec<f64>,
    changes: u64,
    /// For tests: a change every so many rounds, whatever the rates.
    restless: Option<usize>,
}

impl Tuner {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            most: plan.threads,
            active: 0,
            trial: None,
            rival: None,
            events: 0.0,
            nanos: 0.0,
            last: Progress::default(),
            settled: Progress::default(),
            patience: LEAST_PATIENCE,
            regret: Loss::default(),
            asked_at: None,
            move_nanos: None,
            last_loss: 0.0,
            turn: 0,
            time_with: vec![0.0; plan.threads],
            changes: 0,
            restless: plan.restless,
        }
    }

    /// After set-up, it says how many workers should start instead of all.
    pub(super) fn begin_leg(&mut self, active: usize, now: &Progress) -> Option<usize> {
        let is_first = std::mem::replace(&mut self.active, active) == 0;
        self.pass_time(now);
        if let Some(asked_at) = self.asked_at.take() {
            let took = now.nanos - asked_at;
            // The quickest of two is the one without a hiccup or fresh pages.
            self.move_nanos = Some(took.min(2.0 * self.move_nanos.unwrap_or(now.move_nanos)));
            self.changes += 1;
            (self.events, self.nanos, self.regret, self.settled) =
                (0.0, 0.0, Loss::default(), *now);
            if let Some(trial) = &mut self.trial {
                // The warm-up takes about as long again, and giving up would cost a second migration.
                trial.allowed_loss += took;
                (trial.began, trial.stretch_from) = (*now, *now);
            }
        }
        let is_large = now.move_nanos > DEAR_MOVE_NANOS
            && now.live_events >= SURE_OF_EVENTS * self.most as u64;
        if is_first && is_large {
            self.patience = DOUBTFUL_PATIENCE;
        }
        (is_first && !is_large && active > 1 && now.has_room_to_move).then_some(1)
    }

    /// Takes in a round, and says if another number of workers should go on.
    pub(super) fn observe(&mut self, now: &Progress) -> Option<usize> {
        let before = self.pass_time(now);
        let workers = if let Some(period) = self.restless {
            self.turn += 1;
            let step = 1 + self.turn / period / 2 % (self.most - 1).max(1);
            self.turn.is_multiple_of(period).then_some((self.active - 1 + step) % self.most + 1)
        } else if self.trial.is_some() {
            self.judge(&before, now)
        } else {
            self.watch(&before, now)
        };
        let workers = workers.filter(|&workers| workers != self.active)?;
        self.asked_at = Some(now.nanos);
        Some(workers)
    }

    /// How soon it would like the next round.
    pub(super) fn round_nanos(&self) -> f64 {
        match &self.trial {
            _ if self.restless.is_some() => LOSS_NANOS.0 / 4.0,
            Some(trial) => trial.allowed_loss / ROUNDS_PER_TRIAL,
            None => (self.last.nanos / 4.0).clamp(LOSS_NANOS.0 / 2.0, MEMORY_NANOS / 8.0),
        }
    }

    pub fn summary(&self) -> Tuning {
        let workers = self.trial.as_ref().map_or(self.active, |trial| trial.holder.workers);
        let all: f64 = self.time_with.iter().sum();
        let share = if all > 0.0 { self.time_with[workers - 1] / all } else { 1.0 };
        Tuning { workers, share, changes: self.changes }
    }

    /// Returns the progress at the call before.
    fn pass_time(&mut self, now: &Progress) -> Progress {
        self.time_with[self.active - 1] += (now.nanos - self.last.nanos).max(0.0);
        std::mem::replace(&mut self.last, *now)
    }

    /// Follows the rate between trials, and starts one when it is due.
    fn watch(&mut self, before: &Progress, now: &Progress) -> Option<usize> {
        let (passed, age) = (now.nanos - before.nanos, now.nanos - self.settled.nanos);
        let kept = 1.0 / (1.0 + passed / (age / 3.0).clamp(1.0, MEMORY_NANOS));
        self.events = self.events * kept + (now.events - before.events);
        self.nanos = self.nanos * kept + passed;
        let rate = self.events / self.nanos;
        if !(rate > 0.0 && rate.is_finite()) {
            return None;
        }

        let horizon = now.nanos + if now.nanos_left.is_finite() { now.nanos_left } else { 0.0 };
        let allowed_loss = (horizon * LOSS_SHARE).clamp(LOSS_NANOS.0, LOSS_NANOS.1)
            + FEWEST_EVENTS * self.most as f64 / rate;
        let moving = 2.0 * self.move_nanos.unwrap_or(now.move_nanos);
        let cost = (allowed_loss + moving).max(self.last_loss);

        // One worker would do the useful work, and nothing else. Once it has lost a trial, it must
        // promise more.
        let alone = (now.useful_nanos - before.useful_nanos)
            * if self.rival.is_some() { 1.0 } else { ALONE_COST };
        let against_one = if self.active > 1 { passed - alone } else { f64::MIN };
        let against_rival = self.rival.map_or(f64::MIN, |rival| now.loss_since(before, rival));
        // Workers that started untried are owed little patience.
        let most_regret =
            SHORTEST_TRIAL_NANOS + if self.rival.is_some() { cost } else { cost / 8.0 };
        self.regret.add(against_one.max(against_rival));
        if self.regret.nanos < 0.0 {
            self.regret = Loss::default();
        }
        let regrets = self.regret.nanos > most_regret && now.nanos_left > 2.0 * cost;
        // The first events of a model or a leg are no guide to its rate.
        let is_warm = now.events - self.settled.events > 2.0 * now.live_events as f64;
        let is_unpromising = self.active == 1 && (now.live_events as f64) < LEAST_WORK_NANOS * rate;
        let patience = if is_unpromising { MOST_PATIENCE } else { self.patience };
        let is_due = is_warm && age > patience * cost && now.nanos_left > LEAST_RUN_LEFT * cost;
        if !((is_due || regrets) && now.has_room_to_move) {
            return None;
        }
        let workers = match self.rival {
            Some(rival) if regrets && against_rival > against_one => rival.workers,
            _ if regrets => 1,
            _ => self.candidate(now)?,
        };
        // One worker is the safe choice, so it gets the benefit of a good last round.
        let rate =
            if self.active == 1 { rate.max(now.rate_since(before).min(1.5 * rate)) } else { rate };
        let holder = Contender { workers: self.active, rate };
        self.trial = Some(Trial {
            holder,
            began: *now,
            stretch_from: *now,
            loss: Loss::default(),
            allowed_loss,
        });
        Some(workers)
    }

    /// Takes turns among a guess from the live events, twice the workers, and half of them.
    fn candidate(&mut self, now: &Progress) -> Option<usize> {
        let most = self.most.min(now.live_events as usize).max(1);
        let choices = [self.promising(now), (2 * self.active).min(most), self.active.div_ceil(2)];
        let mut turns = self.turn..self.turn + choices.len();
        self.turn = turns.find(|turn| choices[turn % choices.len()] != self.active)?;
        Some(choices[self.turn % choices.len()])
    }

    fn promising(&self, now: &Progress) -> usize {
        ((now.live_events / PLENTY_OF_EVENTS) as usize).clamp(1, self.most)
    }

    /// Ends the trial if it is won or lost. A lost one goes back to the holder.
    fn judge(&mut self, before: &Progress, now: &Progress) -> Option<usize> {
        let trial = self.trial.as_mut()?;
        let (holder, from) = (trial.holder, trial.stretch_from);
        let (age, rate) = (now.nanos - self.settled.nanos, now.rate_since(&from));
        let is_judged = now.nanos - from.nanos > (age / 2.0).max(SHORTEST_TRIAL_NANOS)
            && now.events - from.events > FEWEST_EVENTS * self.active as f64;
        trial.loss.add(now.loss_since(before, holder));

        if is_judged && rate > WIN * holder.rate {
            let has_further_to_go = self.active != 1 && self.active != self.most;
            self.patience = if has_further_to_go && rate > CLEAR_WIN * holder.rate {
                LEAST_PATIENCE
            } else {
                (4.0 * self.patience).clamp(DOUBTFUL_PATIENCE, MOST_PATIENCE)
            };
            self.last_loss = 0.0;
            (self.trial, self.rival) = (None, Some(holder));
            None
        } else if trial.loss.nanos > trial.allowed_loss || (is_judged && age > LONGEST_TRIAL_NANOS)
        {
            let rate = now.rate_since(&trial.began).max(f64::MIN_POSITIVE);
            let margin = (holder.rate / rate).max(1.0);
            self.patience = (4.0 * margin * self.patience).min(MOST_PATIENCE);
            self.last_loss = trial.loss.nanos + 2.0 * self.move_nanos.unwrap_or(0.0);
            (self.trial, self.rival) = (None, Some(Contender { workers: self.active, rate }));
            self.turn += 1;
            Some(holder.workers)
        } else {
            if is_judged {
                trial.stretch_from = *now;
            }
            None
        }
    }
}
