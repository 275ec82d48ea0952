//! Starts the workers, and joins them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::guard::quietly;
use super::legs::Legs;
use super::saving::Saver;
use super::shared::Shared;
use super::watch::Watch;
use super::{Caller, summary};
use crate::error::Error;
use crate::machine::run_emulated;
use crate::memory::growth::Restraint;
use crate::model::Model;
use crate::outcome::Outcome;
use crate::placement::{Lease, pin_current_thread};
use crate::round::Outlet;
use crate::settings::Plan;
use crate::stop::StopHandle;

pub(crate) fn launch<M: Model, S: Saver<M>>(
    model: &M,
    plan: &Plan,
    stop: &StopHandle,
    mut caller: Caller,
) -> Result<Outcome<M::State>, Error> {
    plan.warnings.iter().for_each(|warning| caller.warn(warning.clone()));
    plan.provision.admit_threads()?;
    let _restraint = Restraint::new(&plan.provision);
    let (outlet, notices) = Outlet::new(caller.observes());
    let lease = Lease::take(&plan.topology, &plan.pin, plan.threads, plan.self_tuning);
    let cpus = lease.as_ref().map(|lease| &lease.cpus[..]);
    let shared = &Shared::new::<S::Journal>(model, plan, stop, outlet, cpus)?;
    let watch = Watch::new(plan, lease.as_ref(), notices, &mut caller);
    let legs = &Legs::new(shared);
    let (running, watcher) = (&AtomicUsize::new(0), &thread::current());

    let work = |id: usize, cpu| {
        let totals = quietly(|| legs.run::<S>(shared, id).map(|worker| worker.into_totals(cpu)));
        totals.map_err(|error| shared.abort(error)).flatten()
    };
    let on_thread = |id: usize| {
        // A worker pins itself first, so that the memory it touches is near its CPU.
        let cpu = cpus.and_then(|cpus| pin_current_thread(cpus[id]));
        let _restraint = Restraint::new(&plan.provision);
        let totals = if plan.emulation.is_some() {
            let give_up = |error| _ = shared.abort(error);
            // Quiet throughout, since the workers start and end in no order.
            let all = quietly(|| run_emulated(plan, &|id| work(id, None), &give_up));
            all.flatten().map_err(give_up).unwrap_or_default()
        } else {
            vec![work(id, cpu)]
        };
        // Pairs with the Acquire below, after which the watch sees every notice sent.
        if running.fetch_sub(1, Ordering::Release) == 1 {
            watcher.unpark();
        }
        totals
    };

    let totals: Vec<_> = thread::scope(|scope| {
        let spawn = |id: usize| {
            running.fetch_add(1, Ordering::Relaxed);
            let builder = thread::Builder::new()
                .name(format!("warpline-{id}"))
                .stack_size(plan.provision.stack_bytes as usize);
            let on_thread = &on_thread;
            builder.spawn_scoped(scope, move || on_thread(id)).map_err(|error| {
                running.fetch_sub(1, Ordering::Relaxed);
                shared.abort(Error::Worker(format!("cannot start thread {}: {error}", id + 1)))
            })
        };
        let threads = if plan.emulation.is_some() { 1 } else { plan.threads };
        let threads: Vec<_> = (0..threads).map_while(|id| spawn(id).ok()).collect();
        watch.keep(&shared.rounds.budget, &shared.abort, || running.load(Ordering::Acquire) == 0);
        threads.into_iter().filter_map(|thread| thread.join().ok()).flatten().flatten().collect()
    });
    drop(lease);
    summary::conclude(shared, totals, caller)
}
