//! Chooses how many workers are active, by [trying](trial) other numbers and keeping what is faster.
//!
//! A trial waits for a multiple of what it will cost, and that multiple grows with each one, so that
//! they come to a percent or two of a run. A rate that falls below what another number is known to
//! give shows that the model has changed, and brings the next trial forward.

mod experiment;
mod progress;

use crate::outcome::Tuning;
use crate::plan::Plan;
use experiment::{Contender, Experiment, FEWEST_EVENTS, SHORTEST_NANOS, Verdict};
pub(crate) use progress::Progress;
use progress::{AVERAGING_NANOS, Loss, Recent};

/// A model that costs more than this to move is not tried on fewer workers while they are busy.
const COSTLY_MOVE_NANOS: f64 = 1e6;
/// Live events for each worker that promise enough to do, and that leave little doubt of it.
const PLENTY_OF_EVENTS: u64 = 64;
const SURE_OF_EVENTS: u64 = 1024;
/// If all live events take less than this to execute, workers can rarely share them with profit.
const LEAST_WORK_NANOS: f64 = 5e3;
/// The wait before a trial, in multiples of its cost: at first, after the first win, and at most.
const LEAST_WAIT_FACTOR: f64 = 1.0;
const MEDIUM_WAIT_FACTOR: f64 = 12.0;
const MOST_WAIT_FACTOR: f64 = 100.0;
/// What a trial may lose, apart from moving: a share of the whole run, within these bounds.
const LOSS_SHARE: f64 = 0.004;
const LEAST_LOSS_NANOS: f64 = 1e5;
const MOST_LOSS_NANOS: f64 = 2e6;
/// A trial is only worth its cost if the rest of the run is this many times as long.
const LEAST_RUN_LEFT: f64 = 20.0;
/// What an event is taken to cost one worker, as a share of its cost among several.
const ALONE_COST: f64 = 0.65;
/// The share of their time that workers must spend usefully to count as busy.
const BUSY: f64 = 0.6;
/// A win by less than this may be noise, and is soon tried again. One by more is followed up at once,
/// if there are more numbers to try that way.
const CLEAR_WIN: f64 = 1.25;

pub(crate) struct WorkerTuner {
    /// The most workers that can have an LP each.
    most: usize,
    end: f64,
    active: usize,
    /// When this many became active, and the last round.
    at_resize: Progress,
    last: Progress,
    recent: Recent,
    experiment: Option<Experiment>,
    /// The loser of the last trial, and the time that it would have saved of late.
    last_loser: Option<Contender>,
    regret: Loss,
    wait_factor: f64,
    /// Whose turn it is, among the numbers to try.
    turn: usize,
    /// When the migration under way was asked for, and what the last one took.
    asked_at: Option<f64>,
    move_nanos: Option<f64>,
    /// What the last trial lost while it ran, if it failed.
    last_loss: f64,
    /// The wall time spent with each number of workers, from 1 up.
    time_with: Vec<f64>,
    changes: u64,
    /// For tests: a change every so many rounds, whatever the rates.
    forced_resize_period: Option<usize>,
}

impl WorkerTuner {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            most: plan.threads.min(plan.lp_count as usize),
            end: plan.end,
            active: 0,
            at_resize: Progress::default(),
            last: Progress::default(),
            recent: Recent::default(),
            experiment: None,
            last_loser: None,
            regret: Loss::default(),
            wait_factor: LEAST_WAIT_FACTOR,
            turn: 0,
            asked_at: None,
            move_nanos: None,
            last_loss: 0.0,
            time_with: vec![0.0; plan.threads],
            changes: 0,
            forced_resize_period: plan.forced_resize_period,
        }
    }

    /// After set-up, it says if one worker should start instead of all.
    pub(super) fn begin_phase(&mut self, active: usize, now: &Progress) -> Option<usize> {
        let is_first = std::mem::replace(&mut self.active, active) == 0;
        self.pass_time(now);
        if let Some(asked_at) = self.asked_at.take() {
            let took = now.nanos - asked_at;
            // A hiccup must not put off the next trial for long.
            self.move_nanos = Some(took.min(2.0 * self.move_nanos.unwrap_or(now.move_nanos)));
            (self.at_resize, self.recent, self.regret) = (*now, Recent::default(), Loss::default());
            self.experiment.iter_mut().for_each(|experiment| experiment.begin(now, took));
            self.changes += 1;
        }
        // So many events may multiply before a trial could begin, and moving them would then be slow.
        let is_large = now.live_events >= SURE_OF_EVENTS * active as u64;
        if is_first && is_large {
            self.wait_factor = MEDIUM_WAIT_FACTOR;
        }
        (is_first && !is_large && active > 1 && now.has_room_to_move).then_some(1)
    }

    /// Takes in a round, and says if another number of workers should go on.
    pub(super) fn observe(&mut self, now: &Progress) -> Option<usize> {
        let before = self.pass_time(now);
        let workers = match (self.forced_resize_period, &mut self.experiment) {
            (Some(period), _) => self.force_resize(period),
            (None, Some(experiment)) => experiment
                .judge(&before, now, self.active)
                .and_then(|verdict| self.conclude(verdict)),
            (None, None) => self.watch(&before, now),
        };
        let workers = workers.filter(|&workers| workers != self.active)?;
        self.asked_at = Some(now.nanos);
        Some(workers)
    }

    /// How soon it would like the next round.
    pub(super) fn round_nanos(&self) -> f64 {
        match &self.experiment {
            _ if self.forced_resize_period.is_some() => LEAST_LOSS_NANOS / 4.0,
            Some(experiment) => experiment.round_nanos(),
            None => (self.last.nanos / 4.0).clamp(LEAST_LOSS_NANOS / 2.0, AVERAGING_NANOS / 8.0),
        }
    }

    /// `None` before the first phase.
    pub fn summary(&self) -> Option<Tuning> {
        // Of equal times the last wins, so the number that is active now comes last.
        let numbers = (1..=self.time_with.len()).chain([self.active.checked_sub(1)? + 1]);
        let (workers, time) =
            numbers.map(|it| (it, self.time_with[it - 1])).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let all: f64 = self.time_with.iter().sum();
        Some(Tuning {
            workers,
            share: if all > 0.0 { time / all } else { 1.0 },
            changes: self.changes,
        })
    }

    /// Returns the progress at the call before.
    fn pass_time(&mut self, now: &Progress) -> Progress {
        self.time_with[self.active - 1] += (now.nanos - self.last.nanos).max(0.0);
        std::mem::replace(&mut self.last, *now)
    }

    /// Steps through the numbers of workers, by a step that changes too.
    fn force_resize(&mut self, period: usize) -> Option<usize> {
        let workers = self.time_with.len();
        self.turn += 1;
        let step = 1 + self.turn / period / 2 % (workers - 1).max(1);
        self.turn.is_multiple_of(period).then_some((self.active - 1 + step) % workers + 1)
    }

    /// Follows the rate between trials, and starts one when it is due.
    fn watch(&mut self, before: &Progress, now: &Progress) -> Option<usize> {
        let age = now.nanos - self.at_resize.nanos;
        self.recent.add(before, now, age);
        let (rate, nanos_left) = (self.recent.rate()?, self.recent.nanos_left(now, self.end));
        let whole_run = now.nanos + if nanos_left.is_finite() { nanos_left } else { 0.0 };
        let allowed_loss = (whole_run * LOSS_SHARE).clamp(LEAST_LOSS_NANOS, MOST_LOSS_NANOS)
            + FEWEST_EVENTS * self.most as f64 / rate;
        let cost =
            allowed_loss.max(self.last_loss) + 2.0 * self.move_nanos.unwrap_or(now.move_nanos);

        // The first events of a model or a phase are no guide to its rate, unless that is steady already.
        let events = now.events - self.at_resize.events;
        let is_steady =
            (0.8..1.25).contains(&(now.rate_since(before) / rate)) && age > 2.0 * SHORTEST_NANOS;
        let is_warm = events > 2.0 * now.live_events as f64
            || (is_steady && events > PLENTY_OF_EVENTS as f64);
        let is_unpromising = self.active == 1 && (now.live_events as f64) < LEAST_WORK_NANOS * rate;
        let wait_factor = if is_unpromising { MOST_WAIT_FACTOR } else { self.wait_factor };
        let is_due = is_warm && age > wait_factor * cost && nanos_left > LEAST_RUN_LEFT * cost;
        let regretted =
            self.regretted(before, now, cost, nanos_left).filter(|_| nanos_left > 2.0 * cost);
        let workers = regretted
            .or_else(|| is_due.then(|| self.candidate(now))?)
            .filter(|_| now.has_room_to_move)?;

        // One worker is the safe choice, so it gets the benefit of a good last round.
        let best =
            if self.active == 1 { now.rate_since(before).clamp(rate, 1.5 * rate) } else { rate };
        self.experiment = Some(Experiment::new(
            Contender { workers: self.active, rate: best },
            now,
            allowed_loss,
        ));
        Some(workers)
    }

    /// A number of workers that would by now have saved more than the `cost` of trying it.
    fn regretted(
        &mut self,
        before: &Progress,
        now: &Progress,
        cost: f64,
        nanos_left: f64,
    ) -> Option<usize> {
        // One worker would do the useful work, and nothing else.
        let alone_cost = if self.last_loser.is_some() { 1.0 } else { ALONE_COST };
        let saved_alone = |since: &Progress| {
            now.nanos - since.nanos - (now.useful_nanos - since.useful_nanos) * alone_cost
        };
        // Workers that started untried are owed less patience, if they have been losing all along, and fast
        // enough for a trial to pay in the rest of the run.
        let to_gain =
            saved_alone(&self.at_resize) / (now.nanos - self.at_resize.nanos) * nanos_left;
        let tolerated =
            if self.last_loser.is_none() && to_gain > 2.0 * cost { cost / 8.0 } else { cost };
        let alone = saved_alone(before);
        let one = (self.active > 1).then_some((1, alone));
        let last_loser = self
            .last_loser
            .map(|last_loser| (last_loser.workers, now.loss_since(before, last_loser.rate)));
        let (workers, saved) =
            one.into_iter().chain(last_loser).max_by(|a, b| a.1.total_cmp(&b.1))?;
        self.regret.add(saved);
        if self.regret.nanos < 0.0 {
            self.regret = Loss::default();
        }
        (self.regret.nanos > SHORTEST_NANOS + tolerated).then_some(workers)
    }

    /// Takes turns among a guess from the live events, twice the workers, and half of them.
    fn candidate(&mut self, now: &Progress) -> Option<usize> {
        let most = self.most.min(now.live_events as usize).max(1);
        let guess = ((now.live_events / PLENTY_OF_EVENTS) as usize).clamp(1, most);
        // Moving a large model takes much memory too, which is not worth it to try fewer busy workers.
        let is_busy = self.recent.busy_workers() > BUSY * self.active as f64;
        let least = if is_busy && now.move_nanos > COSTLY_MOVE_NANOS { self.active } else { 1 };
        let choices = [guess, (2 * self.active).min(most), self.active.div_ceil(2)]
            .map(|workers| workers.max(least));
        let mut turns = self.turn..self.turn + choices.len();
        self.turn = turns.find(|turn| choices[turn % choices.len()] != self.active)?;
        Some(choices[self.turn % choices.len()])
    }

    /// Ends the trial. A lost one goes back to the holder.
    fn conclude(&mut self, verdict: Verdict) -> Option<usize> {
        let baseline = self.experiment.take()?.baseline;
        match verdict {
            Verdict::Won { rate } => {
                let is_clear = rate > CLEAR_WIN * baseline.rate;
                let is_midway = self.active != 1 && self.active != self.most;
                self.wait_factor = match (is_clear, is_midway) {
                    (true, true) => LEAST_WAIT_FACTOR,
                    (true, false) => {
                        (4.0 * self.wait_factor).clamp(MEDIUM_WAIT_FACTOR, MOST_WAIT_FACTOR)
                    }
                    (false, _) => {
                        (2.0 * self.wait_factor).clamp(MEDIUM_WAIT_FACTOR, 3.0 * MEDIUM_WAIT_FACTOR)
                    }
                };
                (self.last_loser, self.last_loss) = (Some(baseline), 0.0);
                None
            }
            Verdict::Lost { rate, nanos } => {
                let margin = (baseline.rate / rate).max(1.0);
                self.wait_factor = (4.0 * margin * margin * self.wait_factor).min(MOST_WAIT_FACTOR);
                (self.last_loser, self.last_loss) =
                    (Some(Contender { workers: self.active, rate }), nanos);
                self.turn += 1;
                Some(baseline.workers)
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
