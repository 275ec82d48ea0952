//! The workers' threads. They outlast a pause, since starting and pinning them costs several times what
//! the rest of one does.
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

/// What each thread runs, given its number and its CPU.
type Job<'a> = &'a (dyn Fn(usize, Option<usize>) + Sync);

/// What the calling thread does while the others work. It gets their CPUs, and a way to ask whether they have
/// finished. The calling thread is unparked when they have.
type Meanwhile<'a> = &'a mut dyn FnMut(Option<&Lease>, &dyn Fn() -> bool);

/// Something that one worker's thread is to do by itself.
pub(crate) type Task<'a> = Box<dyn FnOnce() -> Result<(), Error> + Send + 'a>;

/// What the workers of an advance are to do together.
pub(super) struct WorkerJob<'a> {
    /// The life of one worker. It must not unwind.
    pub run: Job<'a>,
    /// Makes all workers end, with this error.
    pub give_up: &'a (dyn Fn(Error) + Sync),
    /// The connection to the other ranks, which a dedicated MPI thread serves.
    pub link: Option<&'a Link>,
    pub used_lines: &'a UsedLines,
}

/// The threads of the run that paused last. There is one place for them in the whole process, so that
/// a thousand paused runs hold no more, and no run finds its CPUs taken by one that is not running.
static IDLE: Mutex<Option<Threads>> = Mutex::new(None);

/// Waking a thread that has gone to sleep can take longer than a short stretch, so each side first waits awake.
const SPIN_TIME: Duration = Duration::from_micros(300);

fn spin_briefly(until: impl Fn() -> bool) {
    let started = Instant::now();
    while !until() && started.elapsed() < SPIN_TIME {
        thread::yield_now();
    }
}

/// What a plan needs of its threads.
#[derive(PartialEq)]
struct ThreadNeeds {
    workers: usize,
    has_mpi_thread: bool,
    is_emulated: bool,
    may_rest: bool,
    stack_bytes: u64,
    pin: Pin,
    placement: Option<Vec<usize>>,
}

#[derive(Default)]
struct JobSlot {
    /// How many orders have been given, and the last: a job and who waits for it, or `None` to end.
    order: Mutex<(u64, Option<(Job<'static>, Thread)>)>,
    changed: Condvar,
    running: AtomicUsize,
}

pub(crate) struct Threads {
    needs: ThreadNeeds,
    slot: Arc<JobSlot>,
    threads: Vec<JoinHandle<()>>,
    lease: Option<Lease>,
}

impl Threads {
    /// The idle threads if they suit `plan`, and otherwise new ones.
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

    /// Leaves the threads for whichever run goes on next.
    pub fn keep(self) {
        let earlier = lock(&IDLE).replace(self);
        drop(earlier);
    }

    /// Ends the threads that have been kept.
    pub fn release() {
        let idle = lock(&IDLE).take();
        drop(idle);
    }

    /// The CPU of each thread, if they are pinned.
    pub fn lease(&self) -> Option<&Lease> {
        self.lease.as_ref()
    }

    /// Runs each of the `tasks` on the thread of the worker with the same number, and waits for them all.
    /// The tasks must not wait for each other, since emulated workers have only one thread between them.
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

    /// Runs all workers side by side, on their threads or on an emulated machine, and `meanwhile` on this thread.
    pub(super) fn run_workers(&mut self, plan: &Plan, work: WorkerJob, meanwhile: Meanwhile) {
        let WorkerJob { run, give_up, link, used_lines } = work;
        let working = AtomicUsize::new(plan.threads);
        let on_thread = |id: usize, cpu| {
            let _guard = AllocationGuard::new(&plan.memory_plan);
            if let Some(link) = link.filter(|_| id == plan.threads) {
                let have_ended = || working.load(Ordering::Relaxed) == 0;
                quietly(|| link.serve(plan.is_crowded(id), have_ended)).unwrap_or_else(give_up);
            } else if plan.emulation.is_some() {
                // The thread is quiet throughout, since the workers start and end in no order.
                let all = quietly(|| run_emulated(plan, used_lines, &|id| run(id, None), give_up));
                all.flatten().unwrap_or_else(give_up);
            } else {
                run(id, cpu);
                working.fetch_sub(1, Ordering::Relaxed);
            }
        };
        self.run(&on_thread, meanwhile);
    }

    /// Runs `job` on every thread, and `meanwhile` on this one. It returns when all have finished.
    fn run(&mut self, job: Job, meanwhile: Meanwhile) {
        // SAFETY: a thread uses the job only until it counts itself out of `running`. `Joined` waits for
        // all to have done so, and withdraws the job, before this function returns or unwinds.
        let job = unsafe { std::mem::transmute::<Job, Job<'static>>(job) };
        let _wait = WaitOnDrop(&self.slot);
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
    fn give(&self, order: Option<(Job<'static>, Thread)>) {
        let mut last = lock(&self.order);
        *last = (last.0 + 1, order);
        drop(last);
        self.changed.notify_all();
    }

    fn is_idle(&self) -> bool {
        self.running.load(Ordering::Acquire) == 0
    }

    fn serve(&self, id: usize, cpu: Option<usize>) {
        for served in 0.. {
            let next = self.changed.wait_while(lock(&self.order), |(given, _)| *given == served);
            let order = next.unwrap_or_else(PoisonError::into_inner).1.clone();
            let Some((job, caller)) = order else { return };
            // A job reports its own failures.
            _ = catch_unwind(AssertUnwindSafe(|| job(id, cpu)));
            // Pairs with the Acquire in `is_idle`, after which the caller sees all that the job did.
            if self.running.fetch_sub(1, Ordering::Release) == 1 {
                caller.unpark();
            }
            spin_briefly(|| self.order.try_lock().is_ok_and(|order| order.0 > served + 1));
        }
    }
}

struct WaitOnDrop<'a>(&'a JobSlot);

impl Drop for WaitOnDrop<'_> {
    fn drop(&mut self) {
        while !self.0.is_idle() {
            thread::park();
        }
        lock(&self.0.order).1 = None;
    }
}
