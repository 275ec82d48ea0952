//! A run's progress bar.

use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use warpline::{Plan, Round};

use crate::console::OutputFlags;
use crate::table;

const STEPS: u64 = 1000;
const PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Progress {
    pub bar: ProgressBar,
    end: f64,
    label: &'static str,
    shown_at: Instant,
    committed: u64,
}

impl Progress {
    pub fn new(output: OutputFlags, plan: &Plan) -> Self {
        let (bar, label) = (output.progress(STEPS), table::label(plan.emulation.is_some()));
        Self { bar, end: plan.end, label, shown_at: Instant::now(), committed: 0 }
    }

    pub fn show(&mut self, round: &Round) {
        self.committed += round.events_committed;
        if !self.bar.is_hidden() && self.shown_at.elapsed() > PERIOD {
            self.shown_at = Instant::now();
            let rate = table::rate(self.committed as f64 / round.wall_seconds);
            self.bar.set_message(format!("GVT {}, {rate}{}", table::number(round.gvt), self.label));
            self.bar.set_position((round.gvt / self.end * STEPS as f64) as u64);
        }
    }
}
