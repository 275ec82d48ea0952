//! Where the workers' reports become one result for each round.
//!
//! The reports are added up a tree, and the round's closer asks each part in turn about their total:
//! whether the run is over ([`ending`]) or can [`pause`], what memory is left ([`budget`]), how many
//! workers should go on ([`tuning`]), whether their loads are even ([`balance`]), and how far they may
//! run ([`pace`]). Then it publishes the [`result`], and writes the [`record`]. None of that takes longer
//! with more workers.

mod balance;
mod budget;
mod ending;
mod outlet;
mod pace;
mod pause;
mod record;
mod report;
mod result;
mod standstill;
mod tuning;

use std::time::Instant;

use try_lock::{Locked, TryLock};

use crate::event::Key;
use crate::machine::{self, Line, Padded};
use crate::settings::{Balance, Engine, Plan, Throttle};
use crate::stop::StopHandle;
use balance::Balancer;
pub(crate) use balance::{Load, Scales};
pub(crate) use budget::{Allowance, Budget, SENDS_PER_WORK};
pub(crate) use ending::Ending;
pub(crate) use outlet::{BURST, Emission, Notice, Outlet};
pub(crate) use pace::Pace;
use pace::Pacer;
use pause::{Pause, Purpose};
pub(crate) use record::Record;
pub(crate) use report::{Report, Reports};
use result::Bulletin;
pub(crate) use result::{Migration, Next, RoundResult};
pub(crate) use standstill::Standstill;
use tuning::{Progress, Tuner};

/// What carries over from round to round.
pub(crate) struct Decisions {
    pub record: Record,
    /// The last that was announced.
    pub gvt: Key,
    pub ending: Option<Ending>,
    pub tuner: Option<Tuner>,
    /// The first this many workers are active. `resting` sums the last reports of the others.
    active: usize,
    resting: Option<Report>,
    pause: Pause,
    standstill: Standstill,
    /// A migration that waits for the workers to pause.
    wanted: Option<Migration>,
    pacer: Pacer,
    balancer: Option<Balancer>,
}

impl Decisions {
    pub fn new(plan: &Plan) -> Self {
        Self {
            record: Record::new(),
            gvt: Key::FIRST,
            ending: None,
            tuner: plan.self_tuning.then(|| Tuner::new(plan)),
            active: 0,
            resting: None,
            pause: Pause::default(),
            standstill: Standstill::default(),
            wanted: None,
            pacer: Pacer::new(plan),
            balancer: None,
        }
    }
}

/// How far the workers are to go this time.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    /// Everything below this is committed already.
    pub from: Key,
    pub until: Key,
    /// Whether the run may go on afterwards.
    pub pauses: bool,
}

pub(crate) struct Rounds<'a> {
    plan: &'a Plan,
    stop: &'a StopHandle,
    pub stretch: Stretch,
    pub budget: &'a Budget,
    pub outlet: Outlet,
    /// Each worker's report from when it last came to the start of a leg.
    pub at_leg: Reports,
    bulletin: Bulletin,
    decisions: Padded<TryLock<Decisions>>,
}

impl<'a> Rounds<'a> {
    pub fn new(
        plan: &'a Plan,
        stop: &'a StopHandle,
        stretch: Stretch,
        budget: &'a Budget,
        outlet: Outlet,
        decisions: Decisions,
    ) -> Self {
        let (gvt, pause) = (stretch.from, Pause::default());
        let decisions = Decisions { gvt, ending: None, pause, ..decisions };
        let (at_leg, decisions) =
            (Reports::new(plan.threads), Line::padded(TryLock::new(decisions)));
        Self { plan, stop, stretch, budget, outlet, at_leg, bulletin: Bulletin::new(), decisions }
    }

    pub fn into_decisions(self) -> Decisions {
        self.decisions.into_inner().into_inner().into_inner()
    }

    pub fn decisions(&self) -> Locked<'_, Decisions> {
        self.decisions.update().try_lock().expect("a round has one closer")
    }

    /// Of the last round, or of the opening of a leg.
    pub fn result(&self) -> RoundResult {
        self.bulletin.read()
    }

    /// Opens the first leg of a stretch, and says whether it is the first of the run too. After a pause,
    /// the same leg just goes on.
    pub fn open_stretch(&self, active: usize) -> bool {
        let mut decisions = self.decisions();
        if decisions.active == 0 {
            drop(decisions);
            self.open_leg(active);
            return true;
        }
        let total = self.at_leg.total(0..self.plan.threads).expect("there is a worker");
        let now = decisions.record.restart_clock();
        // A migration that was wanted still is, but only a round begins one.
        let wanted = decisions.wanted.take();
        let result = self.decide(&total, &mut decisions, true, now);
        (decisions.ending, decisions.wanted) = (None, wanted);
        self.bulletin.publish(&RoundResult { next: Next::Continue, ..result });
        false
    }

    /// Turns the reports made after set-up or a migration into the first result of a leg with
    /// `active` workers. The clock starts with the first leg that executes events.
    pub fn open_leg(&self, active: usize) {
        let decisions = &mut *self.decisions();
        let is_resized = active != decisions.active;
        decisions.active = active;
        decisions.pause.end();
        decisions.resting = self.at_leg.total(active..self.plan.threads);
        if is_resized {
            decisions.balancer = Balancer::new(self.plan, active);
        }
        let total = self.at_leg.total(0..self.plan.threads).expect("there is a worker");
        let now = decisions.record.begin_leg();
        let progress = self.progress(&total, decisions, now);
        let resize = decisions.tuner.as_mut().and_then(|tuner| tuner.begin_leg(active, &progress));
        decisions.balancer.iter_mut().for_each(|balancer| balancer.begin_leg(progress.move_nanos));
        decisions.pacer.begin_leg(active, &total.tally, progress.gvt);

        let result = self.decide(&total, decisions, true, now);
        let next =
            resize.map_or(Next::Continue, |workers| Next::Migrate(Migration::Resize(workers)));
        // Only a round ends a run.
        decisions.ending = None;
        self.bulletin.publish(&RoundResult { next, ..result });
    }

    /// `total` is that of the active workers.
    pub fn close_round(&self, total: Report, synchronous: bool) {
        let decisions = &mut *self.decisions();
        let (total, now) =
            (decisions.resting.into_iter().fold(total, Report::merge), machine::now());
        // Each worker passed on what the last round committed before it reported to this one.
        self.outlet.send(Notice::Settled(decisions.gvt));
        let may_migrate = decisions.tuner.is_some() || decisions.balancer.is_some();
        if may_migrate && decisions.wanted.is_none() {
            let progress = self.progress(&total, decisions, now);
            let resize = decisions.tuner.as_mut().and_then(|tuner| tuner.observe(&progress));
            // Unless the user has asked for it, stealing gives way to the memory limit.
            let may_steal = progress.has_room_to_move || self.plan.balance == Balance::Steal;
            let mut steal =
                || may_steal && decisions.balancer.as_mut().is_some_and(|it| it.is_due(total.load));
            decisions.wanted =
                resize.map(Migration::Resize).or_else(|| steal().then_some(Migration::Steal));
        }
        let result = self.decide(&total, decisions, synchronous || decisions.active == 1, now);
        let balancer = decisions
            .balancer
            .as_ref()
            .filter(|_| decisions.wanted.is_none() && result.next == Next::Continue);
        self.bulletin.publish(&RoundResult {
            mean_load: balancer.and_then(|it| it.mean(total.load)),
            ..result
        });
        let finished = decisions.record.add(&total, &result, now, decisions.active, synchronous);
        finished.into_iter().for_each(|round| self.outlet.send(Notice::Round(round)));
    }

    fn progress(&self, total: &Report, decisions: &Decisions, now: Instant) -> Progress {
        let nanos = decisions.record.elapsed(now).as_nanos() as f64;
        Progress::new(
            self.plan,
            &total.tally,
            total.gvt(self.stretch.until).time(),
            nanos,
            self.budget,
        )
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
        let gvt = total.gvt(self.stretch.until);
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
        let is_paused = decisions.pause.is_reached(purpose, stand_still, gvt, total);

        decisions.ending =
            Ending::of(self.stretch.until, gvt, total, self.budget.shortfall(&total.tally));
        let rest = if self.stretch.pauses { Next::Pause } else { Next::End };
        if let Some(ending) = decisions.ending {
            (gvt, if matches!(ending, Ending::Complete { .. }) { rest } else { Next::End })
        } else if stopping.is_some() && gvt >= decisions.pause.ceiling() {
            // Nothing more is committed of an instant that need not be finished.
            let gvt = Some(Key::at(gvt.time())).filter(|&start| start >= settled).unwrap_or(gvt);
            decisions.ending = is_paused.then_some(Ending::Interrupted);
            (gvt, if is_paused { rest } else { Next::Continue })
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
        if let Some(warning) = decisions.standstill.observe(total.gvt(self.stretch.until), now) {
            self.outlet.send(Notice::Warning(warning));
        }
        let (tally, is_stopping) = (&total.tally, self.stop.is_stopped());
        let (gvt, next) = self.course(total, decisions, stand_still, is_stopping.then_some(now));
        decisions.gvt = gvt;
        let round_nanos = decisions.tuner.as_ref().map(Tuner::round_nanos);
        let settled = (tally.committed + tally.rolled_back) as f64;
        let pace = decisions.pacer.observe(tally, gvt.time(), round_nanos);
        let allowance = self.budget.allowance(tally, decisions.active);
        RoundResult {
            gvt,
            ceiling: total.halt.min(self.stretch.until).min(decisions.pause.ceiling()),
            next,
            pace: Pace { batch: pace.batch.min(allowance.longest_batch()), ..pace },
            allowance,
            mean_load: None,
            inefficient: (tally.committed as f64) < self.plan.efficiency_threshold * settled,
            is_stopping,
            awaits_observer: next == Next::Continue && self.outlet.is_full(),
        }
    }
}
