//! A worker as every engine has it: a partition, and its side of the rounds.

use std::time::{Duration, Instant};

use super::halts::Halts;
use super::held_memory::HeldMemory;
use super::partition::Partition;
use super::shared::Shared;
use super::team::{Message, Team};
use crate::control::{Load, LoadMeter, Next, Report, RoundResult};
use crate::event::{Event, Key};
use crate::gvt::{Aborted, Step};
use crate::machine;
use crate::mapping::Directory;
use crate::metrics::{LogHistogram, Moments, Stopwatch};
use crate::model::Model;
use crate::outcome::{Activity, Timeline};
use crate::platform::memory::growth;
use crate::settings::LvtProfile;

/// While a stop is under way, a worker goes no longer than this and one handler without a round.
const STOPPING_SLICE: Duration = Duration::from_micros(200);
const OBSERVER_NAP: Duration = Duration::from_micros(200);

/// `J` is what the way of saving state keeps for each LP.
pub(crate) struct Worker<'a, M: Model, J> {
    pub shared: &'a Shared<'a, M>,
    pub id: usize,
    pub partition: Partition<'a, M, J>,
    /// Of the latest round.
    pub result: RoundResult,
    pub stopwatch: Stopwatch,
    pub load_meter: LoadMeter,
    pub rollback_depth: LogHistogram,
    joined_at: Option<Instant>,
    held_memory: HeldMemory,
}

/// A worker while no thread runs it.
pub(crate) struct Parked<'m, M: Model, J> {
    /// Its directory is a placeholder, since the real one borrows from the run.
    pub partition: Partition<'m, M, J>,
    pub stopwatch: Stopwatch,
    load_meter: LoadMeter,
    held_memory: HeldMemory,
    pub rollback_depth: LogHistogram,
}

impl<'m, M: Model, J> Parked<'m, M, J> {
    pub fn new(partition: Partition<'m, M, J>) -> Self {
        let stopwatch = Stopwatch::start(Activity::Idle);
        Self {
            partition,
            stopwatch,
            load_meter: LoadMeter::default(),
            held_memory: HeldMemory::default(),
            rollback_depth: LogHistogram::new(),
        }
    }

    /// The same worker, on other borrows.
    pub fn rebind<'b>(self, model: &'b M, directory: Directory<'b>) -> Parked<'b, M, J> {
        let Self { partition, stopwatch, load_meter, held_memory, rollback_depth } = self;
        Parked {
            partition: partition.rebind(model, directory),
            stopwatch,
            load_meter,
            held_memory,
            rollback_depth,
        }
    }

    pub fn report(&mut self) -> Report {
        Report {
            counters: self.stopwatch.stamp(self.partition.counters),
            ..idle_report(&mut self.partition)
        }
    }
}

impl<'a, M: Model, J: Default> Parked<'a, M, J> {
    /// Initialises the worker's LPs, together with all of `team`.
    pub fn set_up(
        shared: &'a Shared<M>,
        team: &Team<M::Event>,
        id: usize,
    ) -> Result<Self, Aborted> {
        let mut mailbox = team.post(id);
        let directory = shared.directory(id);
        let export = |owner, event: Event<_>| mailbox.send(owner, event.key, Message::Event(event));
        let partition =
            Partition::populate(shared.model, shared.plan, directory, shared.rounds.budget, export)
                .map_err(|error| shared.fail(error));
        mailbox.flush();
        let has_none_failed = |step: Step| matches!(step, Step::Decide { total: 0 });
        let all_ready =
            team.control.barrier.combine(id, partition.is_err().into(), has_none_failed)?;
        let mut partition = partition.ok().filter(|_| all_ready).ok_or(Aborted)?;

        mailbox.receive(|message| {
            if let Message::Event(event) = message {
                partition.pending.push(event);
            }
        });
        shared.rounds.queue.emit(&mut partition.effects.emissions);
        let mut parked = Self::new(partition);
        shared.rounds.phase_reports.file(id, parked.report());
        Ok(parked)
    }
}

impl<'a, M: Model, J> Worker<'a, M, J> {
    /// Call it once the stretch is open, unless the worker is resting.
    pub fn wake(shared: &'a Shared<'a, M>, id: usize, parked: Parked<M, J>) -> Self {
        let Parked { partition, mut stopwatch, load_meter, held_memory, rollback_depth } = parked;
        let (partition, result) =
            (partition.rebind(shared.model, shared.directory(id)), shared.rounds.result());
        stopwatch.restart(Activity::Executing);
        if shared.plan.is_traced {
            let new = || Box::new(Timeline::new(shared.plan.threads * shared.plan.ranks));
            stopwatch
                .timeline
                .get_or_insert_with(new)
                .skip_to(shared.rounds.time_before.as_nanos() as u64);
        }
        Self {
            shared,
            id,
            partition,
            result,
            stopwatch,
            load_meter,
            rollback_depth,
            joined_at: None,
            held_memory,
        }
    }

    /// Stops the clock, and also returns when.
    pub fn park<'m>(mut self, model: &'m M) -> (Parked<'m, M, J>, Instant) {
        let now = self.stopwatch.begin(Activity::Idle);
        let Self {
            shared, id, partition, stopwatch, load_meter, held_memory, rollback_depth, ..
        } = self;
        let directory = shared.mapping(1, id);
        (
            Parked {
                partition: partition.rebind(model, directory),
                stopwatch,
                load_meter,
                held_memory,
                rollback_depth,
            },
            now,
        )
    }

    #[inline]
    pub fn halts(&self) -> &Halts {
        &self.partition.effects.halts
    }

    /// Passes on the output of the events below `gvt`.
    pub fn commit_outputs(&mut self, gvt: Key) {
        self.partition.effects.commit_outputs(gvt);
        self.shared.rounds.queue.emit(&mut self.partition.effects.emissions);
    }

    /// False once a round has ended the run, or this phase of it. Call it between rounds.
    #[inline]
    pub fn is_running(&mut self) -> Result<bool, Aborted> {
        if self.result.awaits_observer {
            self.await_observer();
        }
        self.partition.effects.most_outputs = self.result.allowance.outputs;
        self.shared.abort.check().map(|()| self.result.next == Next::Continue)
    }

    #[cold]
    fn await_observer(&mut self) {
        let Shared { rounds, abort, .. } = self.shared;
        // An emulated machine stands still meanwhile, and must not be able to tell.
        if !machine::is_emulated() {
            self.stopwatch.switch(Activity::Throttled);
        }
        while !(rounds.queue.has_room() || abort.check().is_err()) {
            std::thread::sleep(OBSERVER_NAP);
        }
        self.result.awaits_observer = false;
    }

    /// Nothing at or above this may be executed. After a stop request that is everything, until a
    /// round has said how far the run must still go.
    #[inline]
    pub fn ceiling(&self) -> Key {
        if self.shared.stop.is_stopped() && !self.result.is_stopping {
            return Key::FIRST;
        }
        self.result.ceiling.min(self.halts().bound())
    }

    /// Whether a stop request wants the worker to break off executing, and join a round.
    #[inline]
    pub fn must_yield(&self) -> bool {
        self.shared.stop.is_stopped()
            && (!self.result.is_stopping || self.stopwatch.elapsed() > STOPPING_SLICE)
    }

    /// Marks the moment from which the round's latency counts.
    pub fn join_round(&mut self) {
        self.joined_at = Some(self.stopwatch.begin(Activity::Gvt));
    }

    /// The report of a worker that has committed all that it has executed.
    pub fn report_at_rest(&mut self) -> Report {
        self.report(0.0, std::iter::empty())
    }

    /// The worker's report, given the greatest time among its `uncommitted` executions, and those
    /// executions in the order that they ran.
    pub fn report<'e>(
        &mut self,
        latest: f64,
        uncommitted: impl Iterator<Item = &'e Event<M::Event>>,
    ) -> Report
    where
        M::Event: 'e,
    {
        self.stopwatch.switch(Activity::Gvt);
        let counters = self.stopwatch.stamp(self.partition.counters);
        Report {
            counters,
            load: self.load_meter.report(self.shared.plan, counters),
            lvt: self.local_virtual_times(latest, uncommitted),
            joined_at: self.joined_at.take(),
            held: if self.shared.plan.ranks > 1 {
                self.held_memory.bytes(&self.partition)
            } else {
                0
            },
            ..idle_report(&mut self.partition)
        }
    }

    fn local_virtual_times<'e>(
        &self,
        latest: f64,
        uncommitted: impl Iterator<Item = &'e Event<M::Event>>,
    ) -> Moments
    where
        M::Event: 'e,
    {
        let partition = &self.partition;
        match self.shared.plan.lvt_profile {
            LvtProfile::Workers if partition.lps.is_empty() => Moments::EMPTY,
            LvtProfile::Workers => Moments::of(latest.max(partition.latest_commit)),
            LvtProfile::Lps => {
                let mut times = growth::take(size_of_val(&partition.lp_commits[..]), || {
                    partition.lp_commits.clone()
                });
                uncommitted
                    .for_each(|event| times[partition.directory.slot(event.to)] = event.key.time());
                times.into_iter().map(Moments::of).fold(Moments::EMPTY, Moments::merge)
            }
        }
    }

    /// Records the fault that has ended the run, if it is this worker's. Returns the key below which
    /// the run's events count.
    pub fn final_cutoff(&self) -> Key {
        let Some((key, fault)) = self.halts().fault_at(self.result.gvt) else {
            return self.result.gvt;
        };
        self.shared.fail(fault.into());
        key
    }
}

/// The report of a partition that has nothing but its pending events.
fn idle_report<M: Model, J>(partition: &mut Partition<M, J>) -> Report {
    Report {
        least: partition.pending.least_key(),
        halt: partition.effects.halts.bound(),
        irreversible: Key::FIRST,
        speculative: Key::FIRST,
        counters: partition.counters,
        early_commits: 0,
        held: partition.counters.table_bytes,
        lvt: Moments::EMPTY,
        load: Load::default(),
        joined_at: None,
    }
}
