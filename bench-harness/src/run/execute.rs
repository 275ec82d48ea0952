//! `warpline run`.

use indicatif::ProgressBar;
use warpline::{Round, Stats};

use super::rounds::RoundWriter;
use super::{Job, flags, summary};
use crate::console::{self, OutputFlags};
use crate::failure::{Failure, Fallible};
use crate::files::{self, FolderFlags};
use crate::signals::Signals;
use crate::table;
use crate::workload::Workload;

const PROGRESS_STEPS: u64 = 1000;
const PROGRESS_SECONDS: f64 = 0.1;

pub(super) fn run<W: Workload>(
    job: &Job<W>,
    folder: &FolderFlags,
    output: OutputFlags,
    signals: &Signals,
) -> Fallible {
    let simulation = job.simulation().stop_handle(signals.stop.clone());
    let plan = simulation.plan()?;
    let folder = folder.reserve()?.map(|claim| claim.emptied(folder.force)).transpose()?;
    let mut rounds = folder.as_ref().map(|folder| RoundWriter::create(&folder.path)).transpose()?;
    plan.warnings.iter().for_each(console::warn);

    let mut progress = Progress {
        bar: output.progress(PROGRESS_STEPS),
        end: plan.end,
        shown_at: 0.0,
        committed: 0,
    };
    let simulation = simulation.memory_limit(plan.memory_limit);
    let result = if rounds.is_none() && progress.bar.is_hidden() {
        simulation.run()
    } else {
        simulation.run_observed(|round| {
            progress.show(round);
            if rounds.as_mut().is_some_and(|rounds| !rounds.write(round)) {
                signals.stop.stop();
            }
        })
    };
    progress.bar.finish_and_clear();

    let stats: Option<&Stats> =
        result.as_ref().map_or_else(|error| error.stats(), |outcome| Some(&outcome.stats));
    let warnings = stats.map_or(&plan.warnings, |stats| &stats.warnings);
    warnings.iter().filter(|warning| !plan.warnings.contains(warning)).for_each(console::warn);
    let written = rounds.map_or(Ok(()), RoundWriter::finish);
    let failure = result.as_ref().err().cloned().map(Failure::from).or(written.err());

    let mut config = job.identity();
    flags::add_resolved(&plan, &mut config);
    let model = result.as_ref().ok().map(|outcome| job.workload.results(outcome));
    let summary = summary::build(config.into(), stats, model, warnings, failure.as_ref());
    let saved = folder
        .map_or(Ok(()), |folder| files::write_json(&folder.path.join(files::SUMMARY), &summary));
    if stats.is_some() || output.json {
        output.show(&summary, || summary::text(&summary))?;
    }
    failure.map_or(saved, Err).and_then(|()| signals.check())
}

struct Progress {
    bar: ProgressBar,
    end: f64,
    shown_at: f64,
    committed: u64,
}

impl Progress {
    fn show(&mut self, round: &Round) {
        self.committed += round.events_committed;
        if round.wall_seconds >= self.shown_at + PROGRESS_SECONDS {
            self.shown_at = round.wall_seconds;
            let rate = table::rate(self.committed as f64 / round.wall_seconds);
            self.bar.set_message(format!("GVT {}, {rate}", table::number(round.gvt)));
            self.bar.set_position((round.gvt / self.end * PROGRESS_STEPS as f64) as u64);
        }
    }
}
