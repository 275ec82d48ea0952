//! What the calling thread does while the workers run: it passes on notices, keeps the wall limit, follows
//! the process's memory, and looks out for other runs on the same cores.

use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::Receiver;

use super::Caller;
use crate::error::Error;
use crate::gvt::Abort;
use crate::memory::Gauge;
use crate::placement::Lease;
use crate::plan::Plan;
use crate::round::{BURST, Budget, Notice};
use crate::stop::Stopper;
use crate::warning::Warning;

const NEIGHBOUR_PERIOD: Duration = Duration::from_millis(100);

/// It lasts over pauses, so that a short stretch of a run reads no files.
pub(super) struct Watch {
    gauge: Gauge,
    gauge_due: Instant,
    /// `None` once there is no more to say about neighbours.
    look_due: Option<Instant>,
}

/// What the watch has to do with the workers.
pub(super) struct Duties<'a> {
    pub notices: Receiver<Notice>,
    pub stop: &'a Stopper<'a>,
    pub budget: &'a Budget,
    pub abort: &'a Abort,
}

impl Watch {
    /// Call it before the workers start.
    pub fn new(plan: &Plan) -> Self {
        // Workers that take turns with each other have had their warning.
        let look_due = (!plan.is_crowded(plan.threads)).then(Instant::now);
        Self { gauge: Gauge::new(&plan.provision), gauge_due: Instant::now(), look_due }
    }

    /// Returns when the workers `have_ended`. It fails if the user's listener has.
    pub fn keep(
        &mut self,
        duties: &Duties,
        caller: &mut Caller,
        lease: Option<&Lease>,
        have_ended: &dyn Fn() -> bool,
    ) -> Result<(), Error> {
        let (_unblock, mut result) = (AbortOnPanic(duties.abort), Ok(()));
        loop {
            let is_over = have_ended();
            for notice in duties.notices.try_iter().take(duties.notices.len()) {
                result = result.and(caller.take(notice).inspect_err(|_| duties.abort.raise()));
                duties.stop.poll();
            }
            if is_over {
                return result;
            }
            let now = Instant::now();
            if self.look_due.is_some_and(|due| now >= due) {
                self.look_for_neighbours(caller, lease);
            }
            if now >= self.gauge_due {
                let (pressure, period) = self.gauge.read();
                duties.budget.note(pressure);
                self.gauge_due = now + period;
            }
            let nap = duties.stop.poll().min(self.gauge_due - now);
            if duties.notices.len() < BURST {
                thread::park_timeout(nap);
            }
        }
    }

    pub fn look_for_neighbours(&mut self, caller: &mut Caller, lease: Option<&Lease>) {
        let Some(due) = &mut self.look_due else { return };
        *due = Instant::now() + NEIGHBOUR_PERIOD;
        if let Some(cpus) = lease.map(Lease::shared).filter(|cpus| !cpus.is_empty()) {
            self.look_due = None;
            caller.warn(Warning::SharedCores { cpus });
        }
    }
}

/// Lets the workers end if the observer panics.
struct AbortOnPanic<'a>(&'a Abort);

impl Drop for AbortOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.raise();
        }
    }
}
