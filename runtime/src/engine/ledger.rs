//! Where the workers' reports become one verdict for each round.
//!
//! Each worker has a slot on its own cache lines, and only the round's closer visits them all. The
//! GVT protocol decides who may touch what and when, so the locks here are never contended: they
//! are how safe Rust spells that, not a source of waiting.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::Thread;
use std::time::Instant;

use crossbeam::channel::Sender;
use crossbeam::utils::CachePadded;

use super::balancer::Balancer;
use super::pacer::{Pace, Pacer};
use crate::event::Key;
use crate::metrics::{Moments, Recorder, Round, Tally};
use crate::settings::{Balance, ByteSize, Plan};
use crate::stop::StopHandle;
use crate::sync::lock;

#[derive(Clone, Copy)]
pub(super) struct Report {
    /// The least key that this worker answers for.
    pub least: Key,
    /// Its least halt.
    pub halt: Key,
    /// The run cannot stop below this: the worker has executed up to it, and cannot undo.
    pub irreversible: Key,
    pub tally: Tally,
    /// The commits in the tally that belong to this round's record, not to the one before.
    pub early_commits: u64,
    pub lvt: Moments,
    pub joined_at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// No event remains below the end time.
    Complete,
    Halted,
    Interrupted,
    OutOfMemory {
        needed: ByteSize,
    },
}

#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub gvt: Key,
    /// Nothing at or above this should be executed before the next round.
    pub ceiling: Key,
    pub ending: Option<Ending>,
    pub pace: Pace,
    /// The bytes that each worker may spend on speculation and on new events.
    pub allowance: u64,
    /// What one live event takes, with the heap memory that its payload owns.
    pub event_bytes: u64,
    pub inefficient: bool,
    pub rebalance: bool,
}

#[derive(Default)]
struct Slot {
    report: Option<Report>,
    verdict: Option<Verdict>,
}

/// The way from the closer of a round to the thread that runs the observer.
pub(super) struct Outlet {
    pub rounds: Sender<Round>,
    pub reader: Thread,
}

/// What carries over from round to round.
pub(super) struct Books {
    pub recorder: Recorder,
    pub started: Instant,
    pub last: Option<Verdict>,
    pacer: Pacer,
    balancer: Option<Balancer>,
}

pub(super) struct Ledger<'a> {
    plan: &'a Plan,
    stop: &'a StopHandle,
    limit: u64,
    inline_event_bytes: u64,
    /// How much the process has grown, which catches memory that the model does not declare.
    pub growth: AtomicU64,
    /// The growth that the machine can bear.
    bearable: u64,
    slots: Box<[CachePadded<Mutex<Slot>>]>,
    pub books: CachePadded<Mutex<Books>>,
    outlet: Option<Outlet>,
}

impl<'a> Ledger<'a> {
    pub fn new(
        plan: &'a Plan,
        stop: &'a StopHandle,
        limit: ByteSize,
        inline_event_bytes: usize,
        outlet: Option<Outlet>,
    ) -> Self {
        let books = Books {
            recorder: Recorder::new(),
            started: Instant::now(),
            last: None,
            pacer: Pacer::new(plan),
            balancer: (plan.balance == Balance::Steal).then(|| Balancer::new(plan.threads)),
        };
        Self {
            plan,
            stop,
            limit: limit.bytes(),
            inline_event_bytes: inline_event_bytes as u64,
            growth: AtomicU64::new(0),
            bearable: crate::placement::memory::available()
                .map_or(u64::MAX, |bytes| bytes / 10 * 9),
            slots: (0..plan.threads).map(|_| CachePadded::default()).collect(),
            books: CachePadded::new(Mutex::new(books)),
            outlet,
        }
    }

    pub fn is_overgrown(&self) -> bool {
        self.growth.load(Ordering::Relaxed) > self.bearable
    }

    pub fn file(&self, worker: usize, report: Report) {
        lock(&self.slots[worker]).report = Some(report);
    }

    pub fn verdict(&self, worker: usize) -> Verdict {
        lock(&self.slots[worker]).verdict.expect("a round has closed")
    }

    /// Each worker's recent load over the mean. Valid after a verdict to rebalance.
    pub fn load(&self, worker: usize) -> f64 {
        lock(&self.books).balancer.as_ref().map_or(1.0, |balancer| balancer.load(worker))
    }

    /// Turns the reports made after set-up into the first verdict, and starts the clock.
    pub fn open(&self) {
        let mut books = lock(&self.books);
        let total = self.combine(&mut books);
        let verdict = Verdict { ending: None, ..self.judge(&total, &mut books) };
        self.announce(verdict, &mut books);
        books.started = Instant::now();
    }

    pub fn close_round(&self, synchronous: bool) {
        let mut books = lock(&self.books);
        let total = self.combine(&mut books);
        let verdict = self.judge(&total, &mut books);
        self.announce(verdict, &mut books);

        let now = Instant::now();
        let Books { recorder, started, .. } = &mut *books;
        let finished = recorder.finish(total.tally.committed - total.early_commits);
        recorder.open(now - *started, verdict.gvt.time(), total.lvt.spread(), synchronous);
        recorder.add_rollbacks(&total.tally);
        recorder.record_latency(now - total.joined_at);
        if let (Some(round), Some(Outlet { rounds, reader })) = (finished, &self.outlet) {
            if rounds.capacity() == Some(rounds.len() * 2) {
                reader.unpark();
            }
            // This fails only if the observer has panicked, which ends the run anyway.
            let _ = rounds.send(round);
        }
    }

    fn combine(&self, books: &mut Books) -> Report {
        let reports = self.slots.iter().enumerate().map(|(worker, slot)| {
            let report = lock(slot).report.expect("every worker has reported");
            if let Some(balancer) = &mut books.balancer {
                balancer.note(worker, report.tally);
            }
            report
        });
        let merge = |a: Report, b: Report| Report {
            least: a.least.min(b.least),
            halt: a.halt.min(b.halt),
            irreversible: a.irreversible.max(b.irreversible),
            tally: a.tally + b.tally,
            early_commits: a.early_commits + b.early_commits,
            lvt: a.lvt.merge(b.lvt),
            joined_at: a.joined_at.min(b.joined_at),
        };
        reports.reduce(merge).expect("there is a worker")
    }

    fn judge(&self, total: &Report, books: &mut Books) -> Verdict {
        let (tally, end) = (&total.tally, Key::at(self.plan.end));
        let gvt = total.least.min(total.halt).min(end);
        let stopping = self.stop.is_stopped();

        let event_bytes = self.inline_event_bytes + tally.heap_bytes / tally.heap_events.max(1);
        let needed = tally.lp_bytes + tally.live_events().saturating_mul(event_bytes);
        let growth = self.growth.load(Ordering::Relaxed);
        let headroom =
            self.limit.saturating_sub(needed).min((self.bearable / 5 * 4).saturating_sub(growth));

        let ending = if gvt == total.halt && gvt != Key::NEVER {
            Some(Ending::Halted)
        } else if gvt == end {
            Some(Ending::Complete)
        } else if needed > self.limit || growth > self.bearable {
            Some(Ending::OutOfMemory { needed: ByteSize::new(needed.max(growth)) })
        } else {
            (stopping && gvt >= total.irreversible).then_some(Ending::Interrupted)
        };
        let settled = (tally.committed + tally.rolled_back) as f64;
        Verdict {
            gvt,
            ceiling: total.halt.min(end).min(if stopping {
                total.irreversible
            } else {
                Key::NEVER
            }),
            ending,
            pace: books.pacer.observe(tally, gvt.time()),
            // Half is kept back for the slack in vectors that grow by doubling.
            allowance: headroom / 2 / self.slots.len() as u64,
            event_bytes,
            inefficient: (tally.committed as f64) < self.plan.efficiency_threshold * settled,
            rebalance: ending.is_none() && books.balancer.as_mut().is_some_and(Balancer::is_due),
        }
    }

    fn announce(&self, verdict: Verdict, books: &mut Books) {
        books.last = Some(verdict);
        for slot in &self.slots {
            lock(slot).verdict = Some(verdict);
        }
    }
}
