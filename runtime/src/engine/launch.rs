//! Starts the workers, watches over them from the calling thread, and joins them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use crossbeam::channel::{self, Receiver};

use super::guard::quietly;
use super::legs::Legs;
use super::saving::Saver;
use super::shared::Shared;
use super::{Observer, summary};
use crate::error::{Error, FaultKind};
use crate::gvt::Abort;
use crate::metrics::Round;
use crate::model::Model;
use crate::outcome::Outcome;
use crate::placement::{memory, pin_current_thread};
use crate::round::Outlet;
use crate::settings::{ByteSize, Plan};
use crate::stop::StopHandle;

/// Rounds that may wait for the observer. Its thread is woken when half are taken.
const QUEUED_ROUNDS: usize = 2048;
const WATCH_PERIOD: Duration = Duration::from_millis(25);
/// As much as a main thread has, since models are first tried on one.
const STACK_BYTES: usize = 8 << 20;
/// An unoptimised build copies a state through this many stack frames, at most.
const STATES_ON_STACK: usize = 32;

pub(crate) fn launch<M: Model, S: Saver<M>>(
    model: &M,
    plan: &Plan,
    stop: &StopHandle,
    mut observer: Observer,
) -> Result<Outcome<M::State>, Error> {
    let stack_bytes = stack_bytes::<M>(plan.threads)?;
    let (outlet, rounds) = (observer.is_some().then(|| channel::bounded(QUEUED_ROUNDS)))
        .map(|(rounds, receiver)| (Outlet { rounds, reader: thread::current() }, receiver))
        .unzip();
    let shared = &Shared::new::<S::Journal>(model, plan, stop, outlet)?;
    let legs = &Legs::new(shared);
    let (running, caller) = (&AtomicUsize::new(0), &thread::current());

    let totals: Vec<_> = thread::scope(|scope| {
        let spawn = |id: usize| {
            running.fetch_add(1, Ordering::Relaxed);
            let builder =
                thread::Builder::new().name(format!("warpline-{id}")).stack_size(stack_bytes);
            let body = move || {
                // A worker pins itself first, so that the memory it touches is near its CPU.
                let cpu = plan.placement.as_ref().and_then(|cpus| pin_current_thread(cpus[id]));
                let work = || legs.run::<S>(shared, id).map(|worker| worker.into_totals(cpu));
                let totals = quietly(work).map_err(|kind| shared.abort(crashed(kind)));
                // Pairs with the Acquire in `watch`, which then sees every round sent.
                if running.fetch_sub(1, Ordering::Release) == 1 {
                    caller.unpark();
                }
                totals.flatten()
            };
            builder.spawn_scoped(scope, body).map_err(|error| {
                running.fetch_sub(1, Ordering::Relaxed);
                shared.abort(Error::Worker(format!("cannot start thread {}: {error}", id + 1)))
            })
        };
        let workers: Vec<_> = (0..plan.threads).map_while(|id| spawn(id).ok()).collect();
        watch(shared, running, rounds, &mut observer);
        workers.into_iter().filter_map(|worker| worker.join().ok()?.ok()).collect()
    });
    summary::conclude(shared, totals, observer)
}

/// Refuses stacks that would leave a capped process too little room to allocate in.
fn stack_bytes<M: Model>(threads: usize) -> Result<usize, Error> {
    let each = STACK_BYTES + STATES_ON_STACK * size_of::<M::State>();
    let needed = ByteSize::new(each as u64 * threads as u64);
    match memory::address_space().map(|left| ByteSize::new(left / 3)).filter(|&room| needed > room)
    {
        Some(room) => Err(Error::Worker(format!(
            "{threads} threads need {needed} of stacks, and the process's memory limit leaves {room} for them"
        ))),
        None => Ok(each),
    }
}

fn crashed(kind: FaultKind) -> Error {
    Error::Worker(match kind {
        FaultKind::Panic(message) => message,
        other => other.to_string(),
    })
}

/// Feeds the observer and measures the process's growth, until the workers have ended.
fn watch<M: Model>(
    shared: &Shared<M>,
    running: &AtomicUsize,
    rounds: Option<Receiver<Round>>,
    observer: &mut Observer,
) {
    let _unblock = AbortOnDrop(&shared.abort);
    let resident_at_start = memory::resident().unwrap_or(0);
    loop {
        let finished = running.load(Ordering::Acquire) == 0;
        if let (Some(rounds), Some(observer)) = (&rounds, observer.as_mut()) {
            rounds.try_iter().take(QUEUED_ROUNDS).for_each(|round| observer(&round));
        }
        if finished {
            return;
        }
        let growth = memory::resident().unwrap_or(0).saturating_sub(resident_at_start);
        if !shared.rounds.budget.note_growth(growth) {
            shared.footprint.exhaust();
        }
        if rounds.as_ref().is_none_or(|rounds| rounds.len() < QUEUED_ROUNDS / 2) {
            thread::park_timeout(WATCH_PERIOD);
        }
    }
}

/// Lets the workers end if the observer panics.
struct AbortOnDrop<'a>(&'a Abort);

impl Drop for AbortOnDrop<'_> {
    fn drop(&mut self) {
        self.0.raise();
    }
}
