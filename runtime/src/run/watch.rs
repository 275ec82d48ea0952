//! What the calling thread does while the workers run: it passes on notices, keeps the wall limit, follows
//! the process's memory, and looks out for other runs on the same cores.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::Receiver;

use super::caller::Caller;
use super::capacity::CapacityControl;
use crate::base::Stopper;
use crate::control::{Backlog, Backlogs, Budget, Notice};
use crate::error::Error;
use crate::gvt::Abort;
use crate::outcome::Warning;
use crate::plan::Plan;
use crate::platform::{Gauge, Lease};

const NEIGHBOUR_PERIOD: Duration = Duration::from_millis(100);
/// The rounds that may wait for the observer: at first, and at most.
const ROUND_CAPACITY: (usize, usize) = (64, 2048);
/// The same for the outputs of each worker.
const OUTPUT_CAPACITY: (usize, usize) = (2, 8192);

/// It lasts over pauses, so that a short stretch of a run reads no files.
pub(crate) struct Watch {
    pub backlogs: Arc<Backlogs>,
    round_control: CapacityControl,
    output_control: CapacityControl,
    gauge: Gauge,
    gauge_due: Instant,
    /// `None` once there is no more to say about neighbours.
    look_due: Option<Instant>,
}

/// What the watch has to do with the workers.
pub(crate) struct Duties<'a> {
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
        let (rounds, outputs) = (ROUND_CAPACITY.0, OUTPUT_CAPACITY.0 * plan.threads);
        let (memory, most_outputs) =
            (plan.usable_memory().bytes(), OUTPUT_CAPACITY.1 * plan.threads);
        Self {
            backlogs: Arc::new(Backlogs {
                rounds: Backlog::new(rounds),
                outputs: Backlog::new(outputs),
            }),
            round_control: CapacityControl::of_small_items(ROUND_CAPACITY.1),
            output_control: CapacityControl::within(memory, most_outputs),
            gauge: Gauge::new(&plan.memory_plan),
            gauge_due: Instant::now(),
            look_due,
        }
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
                result =
                    result.and(self.pass_on(notice, caller).inspect_err(|_| duties.abort.raise()));
                duties.stop.poll();
            }
            if is_over {
                return result;
            }
            let now = Instant::now();
            if self.look_due.is_some_and(|due| now >= due) {
                self.look_for_neighbours(caller, lease);
            }
            self.follow_memory(duties.budget, now);
            let nap = duties.stop.poll().min(self.gauge_due - now);
            if !self.backlogs.is_half_full() {
                thread::park_timeout(nap);
            }
        }
    }

    /// Tells the `budget` how the process has grown, if it is time to measure that again.
    pub fn follow_memory(&mut self, budget: &Budget, now: Instant) {
        if now >= self.gauge_due {
            let (pressure, period) = self.gauge.read();
            budget.note(pressure);
            self.gauge_due = now + period;
        }
    }

    /// Gives `notice` to the user, and fits the backlogs to the time that the user has taken.
    fn pass_on(&mut self, notice: Notice, caller: &mut Caller) -> Result<(), Error> {
        let (rounds, outputs) = match &notice {
            Notice::Round(_) | Notice::Settled(_) => (1, 0),
            Notice::Outputs(values) => (0, values.len()),
            Notice::Warning(_) => (0, 0),
        };
        let (began, passed_before) = (Instant::now(), caller.outputs_passed);
        let result = caller.take(notice);
        let (time, passed) = (began.elapsed(), caller.outputs_passed - passed_before);
        if passed > 0 {
            self.output_control.note(&self.backlogs.outputs, passed, time);
        } else if rounds > 0 {
            self.round_control.note(&self.backlogs.rounds, rounds, time);
        }
        self.backlogs.rounds.remove(rounds);
        self.backlogs.outputs.remove(outputs);
        result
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
