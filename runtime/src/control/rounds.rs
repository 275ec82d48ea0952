//! Closes a round, or opens a phase, and publishes the decisions.

use std::sync::Arc;
use std::time::{Duration, Instant};

use try_lock::{Locked, TryLock};

use super::balance::Balancer;
use super::budget::Budget;
use super::catch_up::{CatchUp, Purpose};
use super::ending::Ending;
use super::input::{RankLink, RoundInput};
use super::log::RoundLog;
use super::notices::{Notice, NoticeQueue};
use super::pace::{Pace, Pacer};
use super::report::{Report, Reports};
use super::result::{Migration, Next, RoundResult, SharedResult};
use super::standstill::Standstill;
use super::tuning::{Progress, WorkerTuner};
use crate::base::StopHandle;
use crate::event::Key;
use crate::machine;
use crate::machine::{Line, Padded};
use crate::plan::Plan;
use crate::settings::{Balance, Engine, Throttle};

/// The outputs that an emulated worker may emit in a round. The listener's speed must not steer such a run.
const EMULATED_OUTPUTS: u64 = 1024;

/// What carries over from round to round.
pub(crate) struct Decisions {
    pub log: RoundLog,
    /// The last that was announced.
    pub gvt: Key,
    pub ending: Option<Ending>,
    pub tuner: Option<WorkerTuner>,
    /// The first this many workers are active. `resting` sums the last reports of the others.
    active: usize,
    resting: Option<Report>,
    catch_up: CatchUp,
    standstill: Standstill,
    /// A migration that waits for the workers to pause.
    wanted: Option<Migration>,
    pacer: Pacer,
    balancer: Option<Balancer>,
}

impl Decisions {
    pub fn new(plan: &Plan) -> Self {
        Self {
            log: RoundLog::new(plan.is_traced),
            gvt: Key::FIRST,
            ending: None,
            tuner: plan.self_tuning.then(|| WorkerTuner::new(plan)),
            active: 0,
            resting: None,
            catch_up: CatchUp::default(),
            standstill: Standstill::default(),
            wanted: None,
            pacer: Pacer::new(plan),
            balancer: None,
        }
    }
}

/// How far the workers are to go this time.
#[derive(Clone, Copy)]
pub(crate) struct Advance {
    /// Everything below this is committed already.
    pub from: Key,
    pub until: Key,
    /// Whether the run may go on afterwards.
    pub pauses: bool,
}

pub(crate) struct Rounds<'a> {
    pub plan: &'a Plan,
    pub stop: &'a StopHandle,
    /// To the other ranks, if there are any.
    pub link: Option<Arc<dyn RankLink>>,
    pub advance: Advance,
    /// The run's wall time as the stretch begins.
    pub time_before: Duration,
    pub budget: &'a Budget,
    pub queue: NoticeQueue,
    /// Each worker's report from when it last came to the start of a phase.
    pub phase_reports: Reports,
    shared_result: SharedResult,
    decisions: Padded<TryLock<Decisions>>,
}

impl<'a> Rounds<'a> {
    pub fn new(
        plan: &'a Plan,
        stop: &'a StopHandle,
        advance: Advance,
        budget: &'a Budget,
        queue: NoticeQueue,
        decisions: Decisions,
        link: Option<Arc<dyn RankLink>>,
    ) -> Self {
        let (gvt, catch_up) = (advance.from, CatchUp::default());
        let time_before = decisions.log.wall_time();
        let decisions = Decisions { gvt, ending: None, catch_up, ..decisions };
        let (phase_reports, decisions) =
            (Reports::new(plan.threads), Line::padded(TryLock::new(decisions)));
        Self {
            plan,
            stop,
            link,
            advance,
            time_before,
            budget,
            queue,
            phase_reports,
            shared_result: SharedResult::new(),
            decisions,
        }
    }

    pub fn into_decisions(self) -> Decisions {
        self.decisions.into_inner().into_inner().into_inner()
    }

    pub fn decisions(&self) -> Locked<'_, Decisions> {
        self.decisions.update().try_lock().expect("a round has one closer")
    }

    /// Of the last round, or of the opening of a phase.
    pub fn result(&self) -> RoundResult {
        self.shared_result.read()
    }

    /// The sum of the reports from the start of a phase.
    pub fn at_rest(&self) -> Report {
        self.phase_reports.total(0..self.plan.threads).expect("there is a worker")
    }

    /// Across ranks, each must do this with its own `total` before any opens a phase or closes a round.
    pub fn tell_other_ranks(&self, total: &Report) {
        self.link.iter().for_each(|link| link.share_input(&self.own_input(*total, total.held)));
    }

    fn own_input(&self, total: Report, live_bytes: u64) -> RoundInput {
        let (room, is_stopping) = (self.budget.room(live_bytes), self.stop.is_stopped());
        RoundInput { total, room, is_stopping, now: Instant::now() }
    }

    /// That of the whole run, given the `total` of this rank.
    fn input(&self, total: Report) -> RoundInput {
        match &self.link {
            Some(link) => link.combined_input(total.joined_at),
            None => self.own_input(total, self.budget.live_bytes(&total.counters)),
        }
    }

    /// Opens the first phase of a stretch, and says whether it is the first of the run too. After a pause,
    /// the same phase just goes on.
    pub fn open_advance(&self, active: usize) -> bool {
        let mut decisions = self.decisions();
        if decisions.active == 0 {
            drop(decisions);
            self.open_phase(active);
            return true;
        }
        let input = self.input(self.at_rest());
        decisions.log.restart_clock();
        // A migration that was wanted still is, but only a round begins one.
        let wanted = decisions.wanted.take();
        let result = self.decide(&input, &mut decisions, true);
        (decisions.ending, decisions.wanted) = (None, wanted);
        self.shared_result.publish(&RoundResult { next: Next::Continue, ..result });
        false
    }

    /// Turns the reports made after set-up or a migration into the first result of a phase with
    /// `active` workers. The clock starts with the first phase that executes events.
    pub fn open_phase(&self, active: usize) {
        let decisions = &mut *self.decisions();
        let is_resized = active != decisions.active;
        decisions.active = active;
        decisions.catch_up.end();
        decisions.resting = self.phase_reports.total(active..self.plan.threads);
        if is_resized {
            decisions.balancer = Balancer::new(self.plan, active);
        }
        let input = self.input(self.at_rest());
        let (total, now) = (&input.total, decisions.log.begin_phase());
        let progress = self.progress(total, decisions, now);
        let resize =
            decisions.tuner.as_mut().and_then(|tuner| tuner.begin_phase(active, &progress));
        decisions.pacer.begin_phase(active * self.plan.ranks, &total.counters, progress.gvt);

        let result = self.decide(&input, decisions, true);
        let next =
            resize.map_or(Next::Continue, |workers| Next::Migrate(Migration::Resize(workers)));
        // Only a round ends a run.
        decisions.ending = None;
        self.shared_result.publish(&RoundResult { next, ..result });
    }

    /// `total` is that of the active workers.
    pub fn close_round(&self, total: Report, synchronous: bool) {
        let decisions = &mut *self.decisions();
        let input = self.input(decisions.resting.into_iter().fold(total, Report::merge));
        let now =
            if machine::is_emulated() || self.link.is_some() { machine::now() } else { input.now };
        let (total, workers) = (&input.total, decisions.active * self.plan.ranks);
        // Each worker passed on what the last round committed before it reported to this one.
        self.queue.send(Notice::Settled(decisions.gvt));
        let may_migrate = decisions.tuner.is_some() || decisions.balancer.is_some();
        if may_migrate && decisions.wanted.is_none() {
            let progress = self.progress(total, decisions, now);
            let resize = decisions.tuner.as_mut().and_then(|tuner| tuner.observe(&progress));
            // Unless the user has asked for it, stealing gives way to the memory limit.
            let may_steal = progress.has_room_to_move || self.plan.balance == Balance::Steal;
            let mut steal = || {
                may_steal
                    && decisions
                        .balancer
                        .as_mut()
                        .is_some_and(|it| it.is_due(total.load, progress.move_nanos))
            };
            decisions.wanted =
                resize.map(Migration::Resize).or_else(|| steal().then_some(Migration::Steal));
        }
        let result = self.decide(&input, decisions, synchronous || workers == 1);
        let balancer = decisions
            .balancer
            .as_ref()
            .filter(|_| decisions.wanted.is_none() && result.next == Next::Continue);
        self.shared_result.publish(&RoundResult {
            mean_load: balancer.and_then(|it| it.mean(total.load)),
            ..result
        });
        let finished = decisions.log.add(total, &result, now, workers, synchronous);
        finished.into_iter().for_each(|round| self.queue.send(Notice::Round(round)));
    }

    fn progress(&self, total: &Report, decisions: &Decisions, now: Instant) -> Progress {
        let nanos = decisions.log.elapsed(now).as_nanos() as f64;
        Progress::new(
            self.plan,
            &total.counters,
            total.gvt(self.advance.until).time(),
            nanos,
            self.budget,
        )
    }

    /// The GVT to announce, and what comes next. If the workers `stand_still`, none has executed
    /// anything since its report.
    fn gvt_and_next(
        &self,
        input: &RoundInput,
        decisions: &mut Decisions,
        stand_still: bool,
    ) -> (Key, Next) {
        let (total, stopping) = (&input.total, input.is_stopping.then_some(input.now));
        let gvt = total.gvt(self.advance.until);
        let settled = total.irreversible.max(decisions.gvt);
        let keeps_speculation =
            self.plan.throttle == Throttle::Adaptive && self.plan.engine == Engine::Optimistic;
        let purpose = stopping
            .map(|now| Purpose::Stopping {
                settled,
                standstill: decisions.standstill.length(now),
                now,
            })
            .or(decisions.wanted.map(|_| Purpose::Migrating { keeps_speculation }));
        let has_caught_up = decisions.catch_up.is_reached(purpose, stand_still, gvt, total);

        decisions.ending = Ending::of(self.advance.until, gvt, total, input.room.shortfall);
        let rest = if self.advance.pauses { Next::Pause } else { Next::End };
        if let Some(ending) = decisions.ending {
            (gvt, if matches!(ending, Ending::Complete { .. }) { rest } else { Next::End })
        } else if stopping.is_some() && gvt >= decisions.catch_up.ceiling() {
            // Nothing more is committed of an instant that need not be finished.
            let gvt = Some(Key::at(gvt.time())).filter(|&start| start >= settled).unwrap_or(gvt);
            decisions.ending = has_caught_up.then_some(Ending::Interrupted);
            (gvt, if has_caught_up { rest } else { Next::Continue })
        } else {
            (gvt, decisions.wanted.take_if(|_| has_caught_up).map_or(Next::Continue, Next::Migrate))
        }
    }

    fn decide(
        &self,
        input: &RoundInput,
        decisions: &mut Decisions,
        stand_still: bool,
    ) -> RoundResult {
        let RoundInput { ref total, room, is_stopping, now } = *input;
        if let Some(warning) = decisions.standstill.observe(total.gvt(self.advance.until), now) {
            self.queue.send(Notice::Warning(warning));
        }
        let (counters, (gvt, next)) =
            (&total.counters, self.gvt_and_next(input, decisions, stand_still));
        decisions.gvt = gvt;
        let round_nanos = decisions.tuner.as_ref().map(WorkerTuner::round_nanos);
        let settled = (counters.committed + counters.rolled_back) as f64;
        let outputs = match self.queue.output_capacity() {
            None => u64::MAX,
            Some(_) if self.plan.emulation.is_some() => EMULATED_OUTPUTS,
            Some(capacity) => (capacity / decisions.active).max(1) as u64,
        };
        let pace = decisions.pacer.observe(counters, gvt.time(), round_nanos, outputs);
        let allowance = self.budget.allowance(room, decisions.active * self.plan.ranks, outputs);
        RoundResult {
            gvt,
            ceiling: total.halt.min(self.advance.until).min(decisions.catch_up.ceiling()),
            next,
            pace: Pace { batch: pace.batch.min(allowance.longest_batch()), ..pace },
            allowance,
            mean_load: None,
            inefficient: (counters.committed as f64) < self.plan.efficiency_threshold * settled,
            is_stopping,
            awaits_observer: next == Next::Continue && self.queue.is_full(),
        }
    }
}
