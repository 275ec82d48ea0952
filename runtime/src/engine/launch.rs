//! Lends a run's workers to threads for one stretch, and takes them back.

use super::Caller;
use super::guard::quietly;
use super::pool::ThreadPool;
use super::state::{RunState, Seating};
use super::watch::{Duties, Watch};
use crate::error::Error;
use crate::gvt::Abort;
use crate::machine::run_emulated;
use crate::memory::growth::Restraint;
use crate::round::{Budget, Decisions, Notice, Outlet, Rounds, Stretch};
use crate::settings::Plan;
use crate::stop::{StopHandle, Timed};

/// What the workers are given.
pub(crate) struct Launch<'a, 'c, 'o> {
    pub(super) plan: &'a Plan,
    pub(super) seating: &'a Seating,
    pub(super) rounds: Rounds<'a>,
    pub(super) threads: Threads<'a, 'c, 'o>,
    pub(super) only_sets_up: bool,
}

/// What they give back.
pub(crate) struct Stopped {
    pub(super) failure: Option<Error>,
    /// The active workers, and whether a table says where the LPs are.
    pub(super) reseated: Option<(usize, bool)>,
    pub(super) decisions: Decisions,
}

/// The workers' threads, and the calling one.
pub(super) struct Threads<'a, 'c, 'o> {
    pool: &'a mut ThreadPool,
    watch: &'a mut Watch,
    caller: &'a mut Caller<'c, 'o>,
    notices: crossbeam::channel::Receiver<Notice>,
    stop: &'a Timed<'a>,
    budget: &'a Budget,
}

impl<'a> Threads<'a, '_, '_> {
    pub fn stop(&self) -> &'a StopHandle {
        self.stop.handle()
    }

    pub fn cpus(&self) -> Option<&[usize]> {
        self.pool.lease.as_ref().map(|lease| &lease.cpus[..])
    }

    /// Runs `work` for each worker, with its CPU. `give_up` must make them all end.
    pub fn run(
        self,
        plan: &Plan,
        abort: &Abort,
        work: &(dyn Fn(usize, Option<usize>) + Sync),
        give_up: &(dyn Fn(Error) + Sync),
    ) {
        let Self { pool, watch, caller, notices, stop, budget } = self;
        let on_thread = |id: usize, cpu| {
            let _restraint = Restraint::new(&plan.provision);
            if plan.emulation.is_none() {
                return work(id, cpu);
            }
            // Quiet throughout, since the workers start and end in no order.
            let all = quietly(|| run_emulated(plan, &|id| work(id, None), give_up));
            all.flatten().unwrap_or_else(give_up);
        };
        let duties = Duties { notices, stop, budget, abort };
        pool.run(&on_thread, |lease, have_ended| {
            watch.keep(&duties, caller, lease, have_ended).unwrap_or_else(give_up);
        });
    }
}

/// Has `workers` go through `stretch`, or only set up if there is none. Returns why they failed, if they did.
pub(super) fn launch(
    state: &mut RunState,
    stretch: Option<Stretch>,
    stop: &Timed,
    caller: &mut Caller,
    workers: &mut dyn FnMut(Launch) -> Stopped,
) -> Result<Option<Error>, Error> {
    let RunState { plan, budget, seating, watch, cut, .. } = state;
    if !std::mem::replace(&mut state.has_launched, true) {
        state.warnings.drain(..).for_each(|warning| caller.warn(warning));
    }
    let mut pool = ThreadPool::obtain(plan)?;
    let only_sets_up = stretch.is_none();
    let stretch =
        stretch.unwrap_or(Stretch { from: cut.position, until: cut.position, pauses: true });
    let (outlet, notices) = Outlet::new(caller.observes(), caller.output_order());
    let decisions = state.decisions.take().expect("no workers have them");
    let rounds = Rounds::new(plan, stop.handle(), stretch, budget, outlet, decisions);
    let threads = Threads { pool: &mut pool, watch, caller, notices, stop, budget };

    let stopped = workers(Launch { plan, seating, rounds, threads, only_sets_up });
    state.decisions = Some(stopped.decisions);
    if let Some(reseated) = stopped.reseated {
        (seating.active, seating.uses_table) = reseated;
    }
    if stretch.pauses && stopped.failure.is_none() {
        pool.keep();
    } else {
        watch.look_for_neighbours(caller, pool.lease.as_ref());
    }
    Ok(stopped.failure)
}
