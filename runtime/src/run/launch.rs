//! Lends a run's workers to threads for one stretch, and takes them back.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::caller::Caller;
use super::state::{LpMapping, RunState};
use super::threads::ThreadPool;
use super::watch::{Duties, Watch};
use crate::base::Stopper;
use crate::cluster::{Cluster, Link};
use crate::control::{Advance, Budget, Decisions, Notice, NoticeQueue, Rounds};
use crate::error::Error;
use crate::gvt::Abort;
use crate::machine::run_emulated;
use crate::plan::Plan;
use crate::platform::AllocationGuard;
use crate::worker::quietly;

/// What the workers are given.
pub(crate) struct Launch<'a, 'c, 'o> {
    pub lp_mapping: &'a LpMapping,
    pub rounds: Rounds<'a>,
    pub threads: Threads<'a, 'c, 'o>,
    pub only_sets_up: bool,
}

/// What they give back.
pub(crate) struct Stopped {
    pub failure: Option<Error>,
    /// The active workers, and whether a table says where the LPs are.
    pub remapped: Option<(usize, bool)>,
    pub decisions: Decisions,
}

/// The workers' threads, and the calling one.
pub(crate) struct Threads<'a, 'c, 'o> {
    pool: &'a mut ThreadPool,
    watch: &'a mut Watch,
    caller: &'a mut Caller<'c, 'o>,
    notices: crossbeam::channel::Receiver<Notice>,
    stop: &'a Stopper<'a>,
    budget: &'a Budget,
    link: Option<&'a Link>,
    pub abort: Abort,
}

impl Threads<'_, '_, '_> {
    pub fn cpus(&self) -> Option<&[usize]> {
        self.pool.lease.as_ref().map(|lease| &lease.cpus[..])
    }

    /// Runs `work` for each worker, with its CPU. `give_up` must make them all end.
    pub fn run(
        self,
        plan: &Plan,
        work: &(dyn Fn(usize, Option<usize>) + Sync),
        give_up: &(dyn Fn(Error) + Sync),
    ) {
        let Self { pool, watch, caller, notices, stop, budget, link, abort } = self;
        let working = AtomicUsize::new(plan.threads);
        let on_thread = |id: usize, cpu| {
            let _guard = AllocationGuard::new(&plan.memory_plan);
            if let Some(link) = link.filter(|_| id == plan.threads) {
                let have_ended = || working.load(Ordering::Relaxed) == 0;
                return quietly(|| link.serve(plan.is_crowded(id), have_ended))
                    .unwrap_or_else(give_up);
            } else if plan.emulation.is_none() {
                work(id, cpu);
                working.fetch_sub(1, Ordering::Relaxed);
                return;
            }
            // Quiet throughout, since the workers start and end in no order.
            let all = quietly(|| run_emulated(plan, &|id| work(id, None), give_up));
            all.flatten().unwrap_or_else(give_up);
        };
        let duties = Duties { notices, stop, budget, abort: &abort };
        pool.run(&on_thread, |lease, have_ended| {
            watch.keep(&duties, caller, lease, have_ended).unwrap_or_else(give_up);
        });
    }
}

/// Has `workers` go through `advance`, or only set up if there is none. Returns why they failed, if they did.
pub(crate) fn launch(
    state: &mut RunState,
    advance: Option<Advance>,
    stop: &Stopper,
    caller: &mut Caller,
    cluster: Option<&Cluster>,
    workers: &mut dyn FnMut(Launch) -> Stopped,
) -> Option<Error> {
    let (plan, abort) = (&state.plan, Abort::new());
    let link = cluster.map(|cluster| {
        Arc::new(Link::new(
            cluster,
            plan.threads,
            plan.has_mpi_thread(),
            stop.handle().clone(),
            abort.clone(),
        ))
    });
    let failure = lend(state, advance, stop, caller, (link.clone(), abort.clone()), workers).err();
    link.into_iter().for_each(|link| link.close(abort.check().is_err()));
    failure
}

fn lend(
    state: &mut RunState,
    advance: Option<Advance>,
    stop: &Stopper,
    caller: &mut Caller,
    (link, abort): (Option<Arc<Link>>, Abort),
    workers: &mut dyn FnMut(Launch) -> Stopped,
) -> Result<(), Error> {
    let RunState { plan, budget, lp_mapping, watch, cut, .. } = state;
    if !std::mem::replace(&mut state.has_launched, true) {
        state.warnings.drain(..).for_each(|warning| caller.warn(warning));
    }
    let mut pool = ThreadPool::obtain(plan).inspect_err(|_| abort.raise())?;
    let only_sets_up = advance.is_none();
    let advance =
        advance.unwrap_or(Advance { from: cut.position, until: cut.position, pauses: true });
    let (queue, notices) =
        NoticeQueue::new(Arc::clone(&watch.backlogs), caller.observes(), caller.output_order());
    let decisions = state.decisions.take().expect("no workers have them");
    let rounds = Rounds::new(plan, stop.handle(), advance, budget, queue, decisions, link.clone());
    let threads = Threads {
        pool: &mut pool,
        watch,
        caller,
        notices,
        stop,
        budget,
        link: link.as_deref(),
        abort,
    };

    let stopped = workers(Launch { lp_mapping, rounds, threads, only_sets_up });
    state.decisions = Some(stopped.decisions);
    if let Some(remapped) = stopped.remapped {
        (lp_mapping.active, lp_mapping.uses_table) = remapped;
    }
    if advance.pauses && stopped.failure.is_none() {
        pool.keep();
    } else {
        watch.look_for_neighbours(caller, pool.lease.as_ref());
    }
    stopped.failure.map_or(Ok(()), Err)
}
