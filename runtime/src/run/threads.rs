//! The threads that the workers run on.
//!
//! The threads outlast a pause, because starting and pinning them costs several times as much as
//! the rest of a pause. A thread owns nothing of the run. It waits for a *job*, which is a closure
//! that every thread calls once, and which borrows the run only until all threads have finished it.
//! Lending such a closure to threads that outlive it is the reason for the `unsafe` code here.
//!
//! There is one thread for each worker, and one more if the rank has a dedicated MPI thread. An
//! emulated machine runs all its workers on a single thread.
#![allow(unsafe_code)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crate::base::lock;
use crate::cluster::Link;
use crate::error::Error;
use crate::machine::{UsedLines, run_emulated};
use crate::plan::Plan;
use crate::platform::{AllocationGuard, Lease, pin_current_thread};
use crate::settings::Pin;
use crate::worker::quietly;

/// What every thread runs. Its arguments are the thread's number and the CPU that the thread is
/// pinned to.
type Job<'a> = &'a (dyn Fn(usize, Option<usize>) + Sync);

/// What the calling thread does during a job. Its arguments are the threads' CPUs, and a function
/// that says whether all threads have finished. The last thread to finish unparks the calling
/// thread.
type Meanwhile<'a> = &'a mut dyn FnMut(Option<&Lease>, &dyn Fn() -> bool);

/// Work for one worker's thread, which needs no help from the other threads.
pub(crate) type Task<'a> = Box<dyn FnOnce() -> Result<(), Error> + Send + 'a>;

/// What the workers of an advance are to do together.
pub(super) struct WorkerJob<'a> {
    /// Takes one worker through the advance. It must not unwind.
    pub run: Job<'a>,
    /// Fails the run with the given error, and makes all workers end.
    pub give_up: &'a (dyn Fn(Error) + Sync),
    /// The connection to the other ranks, which a dedicated MPI thread serves.
    pub link: Option<&'a Link>,
    /// The ids of cache lines that an emulated machine has given out in earlier advances.
    pub used_lines: &'a UsedLines,
}

/// The threads of the run that paused last. The whole process keeps only one set of idle threads.
/// So a thousand paused runs hold no more threads than one does, and no run finds its CPUs taken by
/// a paused run.
static IDLE: Mutex<Option<Threads>> = Mutex::new(None);

/// How long a thread waits awake before it sleeps. Waking a sleeping thread can take longer than a
/// short advance, so both the workers' threads and the calling thread spin first.
const SPIN_TIME: Duration = Duration::from_micros(300);

/// Yields the CPU until the condition holds, but for no longer than [`SPIN_TIME`].
fn spin_briefly(until: impl Fn() -> bool) {
    let started = Instant::now();
    while !until() && started.elapsed() < SPIN_TIME {
        thread::yield_now();
    }
}

/// What a plan needs of its threads. A run can reuse idle threads only if they were started for
/// equal needs.
#[derive(PartialEq)]
struct ThreadNeeds {
    workers: usize,
    has_mpi_thread: bool,
    is_emulated: bool,
    /// Whether workers may be resting, in which case other runs may prefer their CPUs to busy ones.
    may_rest: bool,
    stack_bytes: u64,
    pin: Pin,
    placement: Option<Vec<usize>>,
}

/// The place where the calling thread leaves a job for the other threads.
#[derive(Default)]
struct JobSlot {
    /// The number of orders given so far, and the latest order. An order is either a job together
    /// with the thread that waits for it, or `None`, which tells the threads to end.
    order: Mutex<(u64, Option<(Job<'static>, Thread)>)>,
    /// Wakes the threads when there is a new order.
    changed: Condvar,
    /// The number of threads that have not finished the current job.
    running: AtomicUsize,
}

/// The threads of one run. Dropping it ends the threads, and waits for them.
pub(crate) struct Threads {
    needs: ThreadNeeds,
    slot: Arc<JobSlot>,
    threads: Vec<JoinHandle<()>>,
    /// The CPUs that the threads are pinned to, if they are pinned.
    lease: Option<Lease>,
}

impl Threads {
    /// Takes the idle threads if they suit `plan`. Otherwise it ends them, and starts new threads.
    pub fn obtain(plan: &Plan) -> Result<Self, Error> {
        let needs = ThreadNeeds {
            workers: plan.threads,
            has_mpi_thread: plan.has_mpi_thread(),
            is_emulated: plan.emulation.is_some(),
            may_rest: plan.self_tuning,
            stack_bytes: plan.memory_plan.stack_bytes,
            pin: plan.pin.clone(),
            placement: plan.placement.clone(),
        };
        let idle = lock(&IDLE).take();
        if let Some(pool) = idle.filter(|idle| idle.needs == needs) {
            return Ok(pool);
        }
        let count =
            if needs.is_emulated { 1 } else { plan.threads + usize::from(needs.has_mpi_thread) };
        let lease = Lease::take(&plan.topology, &plan.pin, count, plan.self_tuning);
        let mut pool = Self { needs, slot: Arc::default(), threads: Vec::new(), lease };
        for id in 0..count {
            let (slot, cpu) = (Arc::clone(&pool.slot), pool.lease.as_ref().map(|it| it.cpus[id]));
            let builder = thread::Builder::new()
                .name(if id < plan.threads {
                    format!("warpline-{id}")
                } else {
                    "warpline-mpi".to_owned()
                })
                .stack_size(plan.memory_plan.stack_bytes as usize);
            // A worker pins itself first, so that the memory it touches is near its CPU.
            let thread = builder.spawn(move || slot.serve(id, cpu.and_then(pin_current_thread)));
            let refused = |error| Error::Worker(format!("cannot start thread {}: {error}", id + 1));
            pool.threads.push(thread.map_err(refused)?);
        }
        Ok(pool)
    }

    /// Makes these the idle threads, for any run to use next. Any earlier idle threads end.
    pub fn keep(self) {
        let earlier = lock(&IDLE).replace(self);
        drop(earlier);
    }

    /// Ends the idle threads, if there are any.
    pub fn release() {
        let idle = lock(&IDLE).take();
        drop(idle);
    }

    /// The CPU of each thread, if they are pinned.
    pub fn lease(&self) -> Option<&Lease> {
        self.lease.as_ref()
    }

    /// Runs task number `i` on the thread of worker `i`, waits for all the `tasks`, and returns the
    /// first failure. The tasks must not wait for each other, because an emulated machine runs them
    /// one after another on its only thread.
    pub fn run_tasks(&mut self, plan: &Plan, tasks: Vec<Task>) -> Result<(), Error> {
        let (threads, failure) = (self.threads.len(), Mutex::new(None));
        let tasks: Vec<_> = tasks.into_iter().map(|task| Mutex::new(Some(task))).collect();
        let on_thread = |id: usize, _| {
            let _guard = AllocationGuard::new(&plan.memory_plan);
            for task in tasks.iter().skip(id).step_by(threads).filter_map(|task| lock(task).take())
            {
                if let Err(error) = quietly(task).flatten() {
                    lock(&failure).get_or_insert(error);
                }
            }
        };
        self.run(&on_thread, &mut |_, _| {});
        lock(&failure).take().map_or(Ok(()), Err)
    }

    /// Runs all workers side by side, on their threads or on an emulated machine. The calling
    /// thread runs `meanwhile`, and then waits for the workers.
    pub(super) fn run_workers(&mut self, plan: &Plan, work: WorkerJob, meanwhile: Meanwhile) {
        let WorkerJob { run, give_up, link, used_lines } = work;
        // This count only tells the MPI thread when to stop serving. It carries no data, so Relaxed
        // is enough.
        let working = AtomicUsize::new(plan.threads);
        let on_thread = |id: usize, cpu| {
            let _guard = AllocationGuard::new(&plan.memory_plan);
            if let Some(link) = link.filter(|_| id == plan.threads) {
                let have_ended = || working.load(Ordering::Relaxed) == 0;
                quietly(|| link.serve(plan.is_crowded(id), have_ended)).unwrap_or_else(give_up);
            } else if plan.emulation.is_some() {
                // Whether panics are printed is a setting of the thread. Emulated workers start and
                // end in any order, so the setting is made once around all of them.
                let all = quietly(|| run_emulated(plan, used_lines, &|id| run(id, None), give_up));
                all.flatten().unwrap_or_else(give_up);
            } else {
                run(id, cpu);
                working.fetch_sub(1, Ordering::Relaxed);
            }
        };
        self.run(&on_thread, meanwhile);
    }

    /// Runs `job` on every thread, and `meanwhile` on the calling thread. It returns when all have
    /// finished.
    fn run(&mut self, job: Job, meanwhile: Meanwhile) {
        // SAFETY: a thread uses the job only until it subtracts itself from `running`. Before this
        // function returns or unwinds, `WaitOnDrop` waits for `running` to reach 0, and then takes
        // the job out of the slot.
        let job = unsafe { std::mem::transmute::<Job, Job<'static>>(job) };
        let _wait = WaitOnDrop(&self.slot);
        // Relaxed is enough, because the mutex in `give` orders this store before any thread's job.
        self.slot.running.store(self.threads.len(), Ordering::Relaxed);
        self.slot.give(Some((job, thread::current())));
        spin_briefly(|| self.slot.is_idle());
        meanwhile(self.lease.as_ref(), &|| self.slot.is_idle());
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.slot.give(None);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl JobSlot {
    /// Publishes the next order, and wakes the threads.
    fn give(&self, order: Option<(Job<'static>, Thread)>) {
        let mut last = lock(&self.order);
        *last = (last.0 + 1, order);
        drop(last);
        self.changed.notify_all();
    }

    /// Whether all threads have finished the job. The Acquire pairs with the Release in
    /// [`serve`](Self::serve).
    fn is_idle(&self) -> bool {
        self.running.load(Ordering::Acquire) == 0
    }

    /// The whole life of the thread with this `id`. It runs each job once, until it is told to end.
    fn serve(&self, id: usize, cpu: Option<usize>) {
        for served in 0.. {
            let next = self.changed.wait_while(lock(&self.order), |(given, _)| *given == served);
            let order = next.unwrap_or_else(PoisonError::into_inner).1.clone();
            let Some((job, caller)) = order else { return };
            // A job reports its own failures. Even after a panic, this thread must count itself as
            // finished.
            _ = catch_unwind(AssertUnwindSafe(|| job(id, cpu)));
            // The Release pairs with the Acquire in `is_idle`, so the calling thread then sees all
            // that the job has done.
            if self.running.fetch_sub(1, Ordering::Release) == 1 {
                caller.unpark();
            }
            spin_briefly(|| self.order.try_lock().is_ok_and(|order| order.0 > served + 1));
        }
    }
}

/// When it is dropped, even by a panic, it waits for all threads to finish the job, and then takes
/// the job out of the slot.
struct WaitOnDrop<'a>(&'a JobSlot);

impl Drop for WaitOnDrop<'_> {
    fn drop(&mut self) {
        while !self.0.is_idle() {
            thread::park();
        }
        lock(&self.0.order).1 = None;
    }
}
