//! What the calling thread does during a run: it passes on rounds and warnings, follows the process's
//! memory, and looks out for other runs on the same cores.

use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::Receiver;

use super::Caller;
use crate::gvt::Abort;
use crate::memory::Gauge;
use crate::placement::Lease;
use crate::round::{BURST, Budget, Notice};
use crate::settings::Plan;
use crate::warning::Warning;

const NEIGHBOUR_PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Watch<'w, 'a, 'o> {
    caller: &'w mut Caller<'a, 'o>,
    notices: Receiver<Notice>,
    gauge: Gauge,
    /// `None` once there is no more to say about it.
    lease: Option<&'w Lease>,
    looked_at: Instant,
}

impl<'w, 'a, 'o> Watch<'w, 'a, 'o> {
    /// Call it before the workers start.
    pub fn new(
        plan: &Plan,
        lease: Option<&'w Lease>,
        notices: Receiver<Notice>,
        caller: &'w mut Caller<'a, 'o>,
    ) -> Self {
        // Workers that take turns with each other have had their warning.
        let lease = lease.filter(|_| !plan.is_crowded(plan.threads));
        let gauge = Gauge::new(&plan.provision);
        let mut watch = Self { caller, notices, gauge, lease, looked_at: Instant::now() };
        watch.look_for_neighbours();
        watch
    }

    /// Returns when the workers `have_ended`.
    pub fn keep(mut self, budget: &Budget, abort: &Abort, have_ended: impl Fn() -> bool) {
        let _unblock = AbortOnDrop(abort);
        loop {
            let is_over = have_ended();
            let notices = self.notices.try_iter().take(self.notices.len());
            notices.for_each(|notice| self.caller.take(notice));
            if is_over || self.looked_at.elapsed() > NEIGHBOUR_PERIOD {
                self.look_for_neighbours();
            }
            if is_over {
                return;
            }
            let (pressure, period) = self.gauge.read();
            budget.note(pressure);
            if self.notices.len() < BURST {
                thread::park_timeout(period);
            }
        }
    }

    fn look_for_neighbours(&mut self) {
        self.looked_at = Instant::now();
        if let Some(cpus) = self.lease.map(Lease::shared).filter(|cpus| !cpus.is_empty()) {
            self.lease = None;
            self.caller.warn(Warning::SharedCores { cpus });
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
