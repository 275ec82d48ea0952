//! Where the workers' reports become one result for each round.
//!
//! The round's closer adds the reports up, and asks each part in turn: whether the run is over
//! ([`ending`]) or can [`pause`], what memory is left ([`budget`]), how many workers should go on ([`tuning`]),
//! whether their loads are even ([`balance`]), and how far they may run ([`pace`]). Then it writes
//! the [`record`].
//!
//! The GVT protocol decides who may touch what and when, so the locks here are never contended: they
//! are how safe Rust spells that, not a source of waiting.

mod balance;
mod budget;
mod ending;
mod outlet;
mod pace;
mod pause;
mod record;
mod report;
mod standstill;
mod tuning;

use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use crate::event::Key;
use crate::machine::{self, Line, Padded, lock};
use crate::settings::{Balance, Engine, Plan, Throttle};
use crate::stop::StopHandle;
use balance::Balancer;
pub(crate) use budget::{Allowance, Budget, SENDS_PER_WORK};
pub(crate) use ending::Ending;
pub(crate) use outlet::{BURST, Notice, Outlet};
pub(crate) use pace::Pace;
use pace::Pacer;
use pause::{Pause, Purpose};
pub(crate) use record::Record;
pub(crate) use report::Report;
pub(crate) use standstill::Standstill;
use tuning::{Progress, Tuner};

/// What every worker learns from a round.
#[derive(Clone, Copy)]
pub(crate) struct RoundResult {
    pub gvt: Key,
    /// Nothing at or above this may be executed before the next round.
    pub ceiling: Key,
    pub next: Next,
    pub pace: Pace,
    pub allowance: Allowance,
    pub inefficient: bool,
    /// Whether the ceiling takes a stop request into account.
    pub is_stopping: bool,
    /// Whether the workers must let the observer catch up before they go on.
    pub awaits_observer: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Next {
    Continue,
    /// The workers go back to GVT, LPs move, and a new leg of the run begins.
    Migrate(Migration),
    End(Ending),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Migration {
    /// The mapping is laid out afresh, over this many workers.
    Resize(usize),
    /// Underloaded workers take LPs from overloaded ones.
    Steal,
}

#[derive(Default)]
struct Slot {
    report: Padded<Mutex<Option<Report>>>,
    result: Padded<Mutex<Option<RoundResult>>>,
}

/// What carries over from round to round.
pub(crate) struct Decisions<'a> {
    pub record: Record,
    pub last: Option<RoundResult>,
    pub tuner: Option<Tuner>,
    /// The first this many workers are active. `resting` sums the last reports of the others.
    active: usize,
    resting: Option<Report>,
    pause: Pause,
    standstill: Standstill,
    /// A migration that waits for the workers to pause.
    wanted: Option<Migration>,
    pacer: Pacer<'a>,
    balancer: Option<Balancer>,
}

pub(crate) struct Rounds<'a> {
    plan: &'a Plan,
    stop: &'a StopHandle,
    pub budget: Budget,
    pub outlet: Outlet,
    slots: Box<[Slot]>,
    decisions: Padded<Mutex<Decisions<'a>>>,
}

impl<'a> Rounds<'a> {
    pub fn new(plan: &'a Plan, stop: &'a StopHandle, budget: Budget, outlet: Outlet) -> Self {
        let decisions = Decisions {
            record: Record::new(),
            last: None,
            tuner: plan.self_tuning.then(|| Tuner::new(plan)),
            active: plan.threads,
            resting: None,
            pause: Pause::default(),
            standstill: Standstill::default(),
            wanted: None,
            pacer: Pacer::new(plan),
            balancer: None,
        };
        let slots = (0..plan.threads).map(|_| Slot::default()).collect();
        Self { plan, stop, budget, outlet, slots, decisions: Line::padded(Mutex::new(decisions)) }
    }

    pub fn decisions(&self) -> MutexGuard<'_, Decisions<'a>> {
        lock(self.decisions.update())
    }

    pub fn file(&self, worker: usize, report: Report) {
        *lock(self.slots[worker].report.update()) = Some(report);
    }

    pub fn result(&self, worker: usize) -> RoundResult {
        lock(self.slots[worker].result.update()).expect("a round has closed")
    }

    /// The worker's recent load over the mean. Valid during a [`Migration::Steal`].
    pub fn load(&self, worker: usize) -> f64 {
        self.decisions().balancer.as_ref().map_or(1.0, |balancer| balancer.load(worker))
    }

    /// Turns the reports made after set-up or a migration into the first result of a leg with
    /// `active` workers. The clock starts with the first leg that executes events.
    pub fn open_leg(&self, active: usize) {
        let decisions = &mut *self.decisions();
        let is_resized = decisions.last.is_none() || active != decisions.active;
        decisions.active = active;
        decisions.pause.end();
        decisions.resting = self.reports(active..self.slots.len()).reduce(Report::merge);
        if is_resized {
            decisions.balancer = Balancer::new(self.plan, active);
        }
        let total = self.total(decisions);
        let now = decisions.record.begin_leg();
        let progress = self.progress(&total, decisions, now);
        let resize = decisions.tuner.as_mut().and_then(|tuner| tuner.begin_leg(active, &progress));
        decisions.balancer.iter_mut().for_each(|balancer| balancer.restart(progress.move_nanos));
        decisions.pacer.begin_leg(active, &total.tally, progress.gvt);

        let result = self.decide(&total, decisions, true, now);
        let next =
            resize.map_or(Next::Continue, |workers| Next::Migrate(Migration::Resize(workers)));
        self.announce(RoundResult { next, ..result }, decisions);
    }

    pub fn close_round(&self, synchronous: bool) {
        let decisions = &mut *self.decisions();
        let (total, now) = (self.total(decisions), machine::now());
        let may_migrate = decisions.tuner.is_some() || decisions.balancer.is_some();
        if may_migrate && decisions.wanted.is_none() {
            let progress = self.progress(&total, decisions, now);
            let resize = decisions.tuner.as_mut().and_then(|tuner| tuner.observe(&progress));
            // Unless the user has asked for it, stealing gives way to the memory limit.
            let may_steal = progress.has_room_to_move || self.plan.balance == Balance::Steal;
            let mut steal =
                || decisions.balancer.as_mut().is_some_and(Balancer::is_due) && may_steal;
            decisions.wanted =
                resize.map(Migration::Resize).or_else(|| steal().then_some(Migration::Steal));
        }
        let result = self.decide(&total, decisions, synchronous || decisions.active == 1, now);
        self.announce(result, decisions);
        let finished = decisions.record.add(&total, &result, now, decisions.active, synchronous);
        finished.into_iter().for_each(|round| self.outlet.send(Notice::Round(round)));
    }

    fn reports(&self, workers: std::ops::Range<usize>) -> impl Iterator<Item = Report> {
        self.slots[workers]
            .iter()
            .map(|slot| lock(slot.report.update()).expect("the worker has reported"))
    }

    fn total(&self, decisions: &mut Decisions) -> Report {
        let reports = self.reports(0..decisions.active).enumerate().map(|(worker, report)| {
            decisions.balancer.iter_mut().for_each(|balancer| balancer.note(worker, report.tally));
            report
        });
        reports.chain(decisions.resting).reduce(Report::merge).expect("there is a worker")
    }

    fn progress(&self, total: &Report, decisions: &Decisions, now: Instant) -> Progress {
        let nanos = (now - decisions.record.started).as_nanos() as f64;
        Progress::new(self.plan, &total.tally, total.gvt(self.plan).time(), nanos, &self.budget)
    }

    /// The GVT to announce, and what comes next. If the workers `stand_still`, none has executed
    /// anything since its report.
    fn course(
        &self,
        total: &Report,
        decisions: &mut Decisions,
        stand_still: bool,
        stopping: Option<Instant>,
    ) -> (Key, Next) {
        let gvt = total.gvt(self.plan);
        let settled = total.irreversible.max(decisions.last.map_or(Key::FIRST, |last| last.gvt));
        let keeps_speculation =
            self.plan.throttle == Throttle::Adaptive && self.plan.engine == Engine::Optimistic;
        let purpose = stopping
            .map(|now| Purpose::Stopping {
                settled,
                standstill: decisions.standstill.length(now),
                now,
            })
            .or(decisions.wanted.map(|_| Purpose::Migrating { keeps_speculation }));
        let is_paused = decisions.pause.is_reached(purpose, stand_still, gvt, total);

        if let Some(ending) = Ending::of(self.plan, gvt, total, self.budget.shortfall(&total.tally))
        {
            (gvt, Next::End(ending))
        } else if stopping.is_some() && gvt >= decisions.pause.ceiling() {
            // Nothing more is committed of an instant that need not be finished.
            let gvt = Some(Key::at(gvt.time())).filter(|&start| start >= settled).unwrap_or(gvt);
            (gvt, if is_paused { Next::End(Ending::Interrupted) } else { Next::Continue })
        } else {
            (gvt, decisions.wanted.take_if(|_| is_paused).map_or(Next::Continue, Next::Migrate))
        }
    }

    fn decide(
        &self,
        total: &Report,
        decisions: &mut Decisions,
        stand_still: bool,
        now: Instant,
    ) -> RoundResult {
        // These are about the user's patience, so they go by the real clock.
        let now = if machine::is_emulated() { Instant::now() } else { now };
        if let Some(warning) = decisions.standstill.observe(total.gvt(self.plan), now) {
            self.outlet.send(Notice::Warning(warning));
        }
        let (tally, is_stopping) = (&total.tally, self.stop.is_stopped());
        let (gvt, next) = self.course(total, decisions, stand_still, is_stopping.then_some(now));
        let round_nanos = decisions.tuner.as_ref().map(Tuner::round_nanos);
        let settled = (tally.committed + tally.rolled_back) as f64;
        let pace = decisions.pacer.observe(tally, gvt.time(), round_nanos);
        let allowance = self.budget.allowance(tally, decisions.active);
        RoundResult {
            gvt,
            ceiling: total.halt.min(Key::at(self.plan.end)).min(decisions.pause.ceiling()),
            next,
            pace: Pace { batch: pace.batch.min(allowance.longest_batch()), ..pace },
            allowance,
            inefficient: (tally.committed as f64) < self.plan.efficiency_threshold * settled,
            is_stopping,
            awaits_observer: next == Next::Continue && self.outlet.is_full(),
        }
    }

    fn announce(&self, result: RoundResult, decisions: &mut Decisions) {
        decisions.last = Some(result);
        for slot in &self.slots[..decisions.active] {
            *lock(slot.result.update()) = Some(result);
        }
    }
}
