//! `warpline run`.

use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use clap::ArgMatches;
use indicatif::ProgressBar;
use serde_json::{Value, json};
use warpline::{Checkpoint, Model, Outcome, Paused, Round, Setting, Simulation, Stats, Warning};

use super::checkpoint::{CheckpointFlags, Storage};
use super::recipe::Recipe;
use super::rounds::RoundWriter;
use super::{EngineFlags, Job, flags, summary};
use crate::console::{self, OutputFlags};
use crate::failure::{Failure, Fallible};
use crate::folder::FolderFlags;
use crate::harness::parse;
use crate::signals::Signals;
use crate::workload::Workload;
use crate::{files, ignored, table};

pub(crate) const SUSPENDED: &str =
    "the run was suspended for a while, so its times and rates are wrong";

const PROGRESS_STEPS: u64 = 1000;
const PROGRESS_PERIOD: Duration = Duration::from_millis(100);

pub(super) fn run<W: Workload>(
    name: &'static str,
    matches: &ArgMatches,
    storage: Option<Storage<W::Model>>,
) -> Fallible {
    let (folder, output): (FolderFlags, OutputFlags) = (parse(matches)?, parse(matches)?);
    let (flags, started) = (EngineFlags::read(matches)?, Instant::now());
    let checkpoints = CheckpointFlags::read(matches, storage.is_some())?;
    let source =
        checkpoints.resume.as_ref().map(|path| Checkpoint::open(path, name)).transpose()?;
    let has_idle_threads = flags.is_sequential() && flags.thread_count() > Some(1);
    let (job, recipe, threads_set_size) = match &source {
        Some(source) => {
            Recipe::rebuild(name, matches, source).map(|(job, it)| (job, Some(it), false))?
        }
        None => Job::<W>::beside(name, matches, has_idle_threads.then_some(1))
            .map(|(job, threads_set_size)| (job, None, threads_set_size))?,
    };
    let signals = Signals::listen()?;
    let simulation = job.simulation().stop_handle(signals.stop.clone());
    let mut plan = simulation.plan()?;
    let mut warnings = ignored::warn_if_given(
        matches,
        job.workload.ignored_flags().into_iter().chain(folder.ignored()),
    );
    let claim = folder.reserve()?;
    plan.emulation = simulation.calibrate()?;
    let simulation = plan.emulation.into_iter().fold(simulation, Simulation::emulate);

    let mut progress = Progress {
        bar: output.progress(PROGRESS_STEPS),
        end: plan.end,
        label: table::label(plan.emulation.is_some()),
        shown_at: Instant::now(),
        committed: 0,
    };
    let ((heard, told), bar) = (mpsc::channel(), progress.bar.clone());
    let simulation = simulation.memory_limit(plan.memory_limit).on_warning(move |warning| {
        if !(threads_set_size
            && matches!(warning, Warning::Ignored { setting: Setting::Threads, .. }))
        {
            bar.suspend(|| console::warn(warning));
            // The receiver outlives the run.
            let _ = heard.send(warning.to_string());
        }
    });
    // A checkpoint is read to its end before an earlier result makes way.
    let storage = storage.filter(|_| checkpoints.are_given());
    let resumed = storage.as_ref().zip(source).map(|(it, source)| (it.resume)(&simulation, source));
    let resumed = resumed.transpose()?;
    let folder = claim.map(|claim| claim.emptied(folder.force)).transpose()?;
    warnings.extend(folder.as_ref().and_then(|folder| folder.warning.clone()));
    let rounds = folder.as_ref().map(|folder| {
        RoundWriter::create(&folder.path, signals.stop.clone(), plan.emulation.is_some())
    });
    let mut rounds = rounds.transpose()?;

    signals.was_suspended();
    let is_observed = rounds.is_some() || !progress.bar.is_hidden();
    let mut observe = |round: &Round| {
        progress.show(round);
        if rounds.as_mut().is_some_and(|rounds| !rounds.write(round)) {
            signals.stop.stop();
        }
    };
    let mut unsaved = None;
    let mut result = match storage {
        None if is_observed => simulation.run_observed(observe),
        None => simulation.run(),
        Some(storage) => resumed.map_or_else(|| simulation.start(), Ok).and_then(|run| {
            let note = json!(recipe.unwrap_or_else(|| Recipe::of(&job, matches))).to_string();
            let deadline = flags.wall_limit.and_then(|limit| started.checked_add(limit));
            let observer = is_observed.then_some(&mut observe as _);
            let save = |run: &Paused<W::Model>, path: &Path| (storage.save)(run, path, name, &note);
            let (outcome, failure) = checkpoints.carry_out(run, deadline, observer, save)?;
            unsaved = failure;
            Ok(outcome)
        }),
    };
    let model = result.as_mut().ok().map(|outcome| results(&job.workload, outcome));
    progress.bar.finish_and_clear();

    let stats: Option<&Stats> =
        result.as_ref().map_or_else(|error| error.stats(), |outcome| Some(&outcome.stats));
    warnings.extend(told.try_iter());
    let suspension =
        (signals.was_suspended() && plan.emulation.is_none()).then(|| SUSPENDED.to_owned());
    let written = rounds.map_or(Ok(None), RoundWriter::finish);
    let unread = written.as_ref().ok().cloned().flatten();
    warnings.extend(suspension.into_iter().chain(unread).inspect(|warning| console::warn(warning)));
    let failure = result.as_ref().err().cloned().map(Failure::from).or(unsaved).or(written.err());

    let mut config = job.identity();
    flags::add_resolved(&plan, &mut config);
    let mut summary = summary::build(config.into(), stats, model, &warnings, failure.as_ref());
    summary["emulation"] = json!(plan.emulation);
    let saved = folder
        .map_or(Ok(()), |folder| files::write_json(&folder.path.join(files::SUMMARY), &summary));
    if stats.is_some() || output.json {
        output.show(&summary, || summary::text(&summary))?;
    }
    failure.map_or(saved, Err).and_then(|()| signals.check())
}

/// The model's results cover its whole history, so it is shown the count of that too.
fn results<W: Workload>(workload: &W, outcome: &mut Outcome<<W::Model as Model>::State>) -> Value {
    let before = std::mem::take(&mut outcome.stats.events_committed_before);
    outcome.stats.events_committed += before;
    let results = workload.results(outcome);
    outcome.stats.events_committed -= before;
    outcome.stats.events_committed_before = before;
    results
}

struct Progress {
    bar: ProgressBar,
    end: f64,
    label: &'static str,
    shown_at: Instant,
    committed: u64,
}

impl Progress {
    fn show(&mut self, round: &Round) {
        self.committed += round.events_committed;
        if !self.bar.is_hidden() && self.shown_at.elapsed() > PROGRESS_PERIOD {
            self.shown_at = Instant::now();
            let rate = table::rate(self.committed as f64 / round.wall_seconds);
            self.bar.set_message(format!("GVT {}, {rate}{}", table::number(round.gvt), self.label));
            self.bar.set_position((round.gvt / self.end * PROGRESS_STEPS as f64) as u64);
        }
    }
}
