//! A barrier over atomics that a failed worker can break.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use crate::machine::{AtomicBool, AtomicU64, Line, Ordering, Padded, Patience};

/// Another worker has failed, and will never arrive.
#[derive(Debug)]
pub(crate) struct Aborted;

/// Ends every wait of a run, now and later. Clones share one flag.
#[derive(Clone)]
pub(crate) struct Abort(Arc<CachePadded<AtomicBool>>);

impl Abort {
    pub fn new() -> Self {
        Self(Arc::new(CachePadded::new(AtomicBool::new(false))))
    }

    /// The flag carries no data, so Relaxed is enough.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<(), Aborted> {
        if self.0.load(Ordering::Relaxed) { Err(Aborted) } else { Ok(()) }
    }
}

pub(crate) struct Rendezvous {
    arrivals: Padded<AtomicU64>,
    /// The number of meetings completed, above one bit for the last one's decision.
    outcome: Padded<AtomicU64>,
    abort: Abort,
    workers: u64,
    patience: Patience,
}

impl Rendezvous {
    pub fn new(workers: usize, crowded: bool, abort: Abort) -> Self {
        Self {
            arrivals: Line::padded(AtomicU64::new(0)),
            outcome: Line::padded(AtomicU64::new(0)),
            abort,
            workers: workers as u64,
            patience: Patience::new(crowded),
        }
    }

    /// Waits for every worker.
    pub fn meet(&self) -> Result<(), Aborted> {
        self.decide(|| true).map(drop)
    }

    /// Waits for every worker. The last to arrive runs `decision`, and all get its answer.
    pub fn decide(&self, decision: impl FnOnce() -> bool) -> Result<bool, Aborted> {
        // AcqRel chains the arrivals, so the last sees all that the others did before theirs.
        let arrival = self.arrivals.update().fetch_add(1, Ordering::AcqRel);
        let meeting = arrival / self.workers + 1;
        if arrival + 1 == meeting * self.workers {
            // Release passes that, and the decision's effects, to the Acquire below.
            let answer = decision();
            self.outcome.write().store(meeting << 1 | u64::from(answer), Ordering::Release);
        }
        let mut outcome = 0;
        self.wait_until(|| {
            outcome = self.outcome.read().load(Ordering::Acquire);
            outcome >> 1 == meeting
        })?;
        Ok(outcome & 1 == 1)
    }

    pub fn wait_until(&self, mut done: impl FnMut() -> bool) -> Result<(), Aborted> {
        let mut patience = self.patience;
        while !done() {
            self.abort.check()?;
            patience.wait();
        }
        Ok(())
    }
}
