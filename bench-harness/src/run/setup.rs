//! Does the part of a run's preparation that each rank does alone: reading the flags and building
//! the model. It is one step, so that the ranks have to agree only once on whether any of it
//! failed.

use clap::ArgMatches;
use serde_json::{Map, Value, json};
use warpline::{Checkpoint, Cluster};

use super::checkpoint::CheckpointFlags;
use super::flags::EngineFlags;
use super::job::Job;
use super::recipe::Recipe;
use super::recording::RecordingFlags;
use super::serde_support;
use crate::args::parse;
use crate::console;
use crate::failure::{Failure, Fallible};
use crate::folder::FolderFlags;
use crate::ignored;
use crate::ranks::Ranks;
use crate::workload::Workload;

/// The job and the flags of a run that is ready to be planned.
pub(super) struct Setup<W: Workload> {
    pub job: Job<W>,
    pub recipe: Recipe,
    pub folder: FolderFlags,
    pub checkpoints: CheckpointFlags,
    pub recording: RecordingFlags,
    /// The checkpoint to resume, if there is one.
    pub source: Option<Checkpoint>,
    /// Whether this is a sequential run in which `--threads` still has an effect, because the
    /// model's size depends on it. The library's warning that the flag is ignored is then dropped.
    pub threads_set_size: bool,
    /// The warnings that have been printed so far, for the summary.
    pub warnings: Vec<String>,
}

impl<W: Workload> Setup<W> {
    pub fn new(
        name: &'static str,
        matches: &ArgMatches,
        ranks: &Ranks,
        has_serde: bool,
    ) -> Fallible<Self> {
        let (folder, flags): (FolderFlags, _) = (parse(matches)?, EngineFlags::read(matches)?);
        let cluster = ranks.cluster.as_ref();
        if cluster.is_some() && !has_serde {
            return Err(serde_support::missing("mpi"));
        } else if let Some((found, _)) =
            cluster.map(|it| it.ranks()).zip(flags.ranks).filter(|(a, b)| a != b)
        {
            return Err(Failure::flag("ranks", format!("the launcher has started {found}")));
        }
        let checkpoints = CheckpointFlags::read(matches, has_serde)?;
        let source =
            checkpoints.resume.as_ref().map(|path| Checkpoint::open(path, name)).transpose()?;
        let has_idle_threads = flags.is_sequential() && flags.thread_count() > Some(1);
        let new = |(job, threads_set_size)| (Recipe::of(&job, matches), job, threads_set_size);
        let (recipe, job, threads_set_size) = match &source {
            Some(source) => {
                Recipe::rebuild(name, matches, source).map(|(job, it)| (it, job, false))?
            }
            None if cluster.is_some() => {
                new((Job::<W>::sized(name, matches, flags.most_threads(cluster))?, false))
            }
            None => new(Job::new_and_compare(name, matches, has_idle_threads.then_some(1))?),
        };

        let unused = job
            .workload
            .ignored_flags()
            .into_iter()
            .chain(folder.ignored().filter(|_| checkpoints.path.is_none()));
        let mut warnings = ignored::warn_if_given(matches, unused);
        let recording = RecordingFlags::read(matches);
        if recording.rounds_limit.is_some() && folder.out.is_none() {
            console::warn(warnings.push_mut(ignored::warning(("rounds-limit", "without --out"))));
        }
        if cluster.is_none() {
            warnings.extend(without_mpi(&flags).inspect(|warning| console::warn(warning)));
        }
        Ok(Self { job, recipe, folder, checkpoints, recording, source, threads_set_size, warnings })
    }

    /// Returns the values that must be the same on all ranks, beyond those that the library
    /// compares.
    pub fn shared_flags(&self) -> Map<String, Value> {
        let CheckpointFlags { path, every, resume } = &self.checkpoints;
        let mut flags = self.job.identity();
        let mut add = |flag: &str, value| _ = flags.entry(flag).or_insert(value);
        add("checkpoint", json!(path.is_some()));
        add("checkpoint-every", json!(every.map(|every| every.as_secs_f64())));
        add("trace", json!(self.recording.trace.is_some()));
        add("resume", json!(resume.is_some()));
        flags
    }
}

/// Returns warnings for the signs that the user meant to give `--mpi` and did not.
fn without_mpi(flags: &EngineFlags) -> impl Iterator<Item = String> {
    let launched = Cluster::launched().filter(|&(_, ranks)| ranks > 1);
    let apart = launched.map(|(_, ranks)| {
        format!("without --mpi, the launcher's {ranks} processes are independent runs")
    });
    let sizes = flags.ranks > Some(1) && !flags.is_sequential();
    let sizes = sizes.then(|| "without --mpi, ranks only sets the model's size".to_owned());
    let thread = flags.mpi_thread.map(|_| ignored::warning(("mpi-thread", "without --mpi")));
    apart.into_iter().chain(sizes).chain(thread)
}
