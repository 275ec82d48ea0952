//! Shows a run's progress bar, which is updated from the GVT rounds.
//!
//! A run ends at its end time or at its wall limit, whichever comes first. So the bar shows the
//! share of the estimated wall time that has passed, and not the share of virtual time.

use std::time::{Duration, Instant};

use indicatif::{FormattedDuration, ProgressBar};
use warpline::{Plan, Round};

use crate::console::OutputFlags;
use crate::table;

/// The number of positions that the bar has.
const STEPS: u64 = 1000;
/// The shortest time between two updates of the bar.
const PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Progress {
    pub bar: ProgressBar,
    /// The virtual time at which the run ends.
    end: f64,
    /// The moment at which the wall limit expires.
    deadline: Option<Instant>,
    /// The suffix that marks the rate as emulated, or nothing.
    label: &'static str,
    /// The wall time and the GVT of the first round. Progress is measured from there, because a
    /// resumed run does not start at virtual time 0.
    first: Option<(Instant, f64)>,
    shown_at: Instant,
    committed: u64,
}

impl Progress {
    pub fn new(output: OutputFlags, plan: &Plan, deadline: Option<Instant>) -> Self {
        let bar = output.progress(STEPS, "{bar:32} {percent:>3}%  {wide_msg}");
        let label = table::emulated_suffix(plan.emulation.is_some());
        Self {
            bar,
            end: plan.end,
            deadline,
            label,
            first: None,
            shown_at: Instant::now(),
            committed: 0,
        }
    }

    pub fn show(&mut self, round: &Round) {
        self.committed += round.events_committed;
        let (began, first_gvt) = *self.first.get_or_insert_with(|| (Instant::now(), round.gvt));
        if self.bar.is_hidden() || self.shown_at.elapsed() < PERIOD {
            return;
        }
        self.shown_at = Instant::now();
        let (spent, done) = (began.elapsed(), (round.gvt - first_gvt) / (self.end - first_gvt));
        let left = time_left(
            spent,
            done,
            self.deadline.map(|at| at.saturating_duration_since(self.shown_at)),
        );
        let rate = table::rate(self.committed as f64 / round.wall_seconds);
        // The time is rounded up, so that the last second is not shown as zero.
        let estimate = left.map(|it| {
            format!("{} left  ", FormattedDuration(it.saturating_add(Duration::from_millis(999))))
        });
        self.bar.set_message(format!(
            "{}GVT {}, {rate}{}",
            estimate.unwrap_or_default(),
            table::number(round.gvt),
            self.label
        ));
        let share = left.map_or(0.0, |left| spent.div_duration_f64(spent.saturating_add(left)));
        self.bar.set_position((share * STEPS as f64) as u64);
    }
}

/// Estimates the remaining wall time, given that it took `spent` to cover the share `done` of the
/// virtual time. The estimate is at most `until_limit`, the time left before the wall limit.
fn time_left(spent: Duration, done: f64, until_limit: Option<Duration>) -> Option<Duration> {
    let until_end = Duration::try_from_secs_f64(spent.as_secs_f64() * (1.0 - done) / done).ok();
    until_end.into_iter().chain(until_limit).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_heeds_the_wall_limit() {
        let seconds = Duration::from_secs;
        assert_eq!(time_left(seconds(10), 0.25, None), Some(seconds(30)));
        assert_eq!(time_left(seconds(10), 0.25, Some(seconds(3))), Some(seconds(3)));
        assert_eq!(time_left(seconds(10), 0.25, Some(seconds(90))), Some(seconds(30)));
        assert_eq!(time_left(seconds(10), 0.0, None), None);
    }
}
