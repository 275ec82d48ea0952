//! The commands that take a model: `run`, `verify` and `predict`.

mod checkpoint;
mod disturbance;
mod execute;
mod flags;
mod job;
mod portable;
mod predict;
mod progress;
mod recipe;
mod recording;
mod rounds;
mod setup;
mod stream;
mod summary;
mod trace;
mod verify;

use clap::{ArgMatches, Args, Command};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use warpline::{Emulation, Model};

use crate::console::OutputFlags;
use crate::failure::Fallible;
use crate::folder::FolderFlags;
use crate::ranks::Ranks;
use crate::workload::Workload;
use checkpoint::CheckpointFlags;
pub(crate) use execute::SUSPENDED;
pub(crate) use flags::{EngineFlags, RANKS, wants_mpi};
use job::Job;
use portable::Portable;
use predict::PredictFlags;
pub(crate) use recipe::Recipe;
use recording::RecordingFlags;

#[derive(Clone, Copy)]
pub(crate) enum Verb {
    Run,
    Verify,
    Predict,
}

impl Verb {
    pub const ALL: [Self; 3] = [Self::Run, Self::Verify, Self::Predict];

    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Verify => "verify",
            Self::Predict => "predict",
        }
    }

    pub fn about(self) -> &'static str {
        match self {
            Self::Run => "Run a model",
            Self::Verify => {
                "Check that a model is deterministic, and that every engine agrees on it"
            }
            Self::Predict => "Count supersteps and bound the speed-up for machines of other sizes",
        }
    }
}

pub(crate) struct Identity {
    pub result: Value,
    pub emulation: Option<Emulation>,
}

/// A model in a harness, with its type forgotten.
pub(crate) struct Entry {
    pub name: &'static str,
    add_flags: fn(Command) -> Command,
    has_serde: bool,
    pub execute: fn(Verb, &'static str, &ArgMatches, &Ranks) -> Fallible,
    /// Checks the settings without running, and returns what decides the result, and the emulated machine.
    pub identify: fn(&'static str, &ArgMatches) -> Fallible<Identity>,
}

impl Entry {
    pub fn new<W: Workload>(name: &'static str) -> Self {
        let execute =
            |verb, name, matches: &_, ranks: &_| execute::<W>(verb, name, matches, ranks, None);
        Self {
            name,
            add_flags: W::augment_args,
            has_serde: false,
            execute,
            identify: identify::<W>,
        }
    }

    pub fn with_serde<W>(name: &'static str) -> Self
    where
        W: Workload<
            Model: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
        >,
    {
        let execute = |verb, name, matches: &_, ranks: &_| {
            execute::<W>(verb, name, matches, ranks, Some(Portable::new()))
        };
        Self { has_serde: true, execute, ..Self::new::<W>(name) }
    }

    /// The flags that describe a simulation, which are those that a sweep file may set.
    pub fn settings(&self) -> Command {
        let own = (self.add_flags)(Command::new(self.name).next_help_heading("Model"));
        let about = own.get_about().cloned().unwrap_or_default();
        EngineFlags::add_to(own).about(about)
    }

    pub fn command(&self, verb: Verb) -> Command {
        let settings = self.settings();
        let about = settings.get_about().cloned().unwrap_or_default();
        let command = match verb {
            Verb::Run => CheckpointFlags::add_to(
                RecordingFlags::add_to(FolderFlags::augment_args(flags::add_mpi(settings))),
                self.has_serde,
            ),
            Verb::Verify => settings,
            Verb::Predict => PredictFlags::augment_args(settings),
        };
        OutputFlags::augment_args(command).about(about).long_about(None)
    }
}

fn identify<W: Workload>(name: &'static str, matches: &ArgMatches) -> Fallible<Identity> {
    let job = Job::<W>::new(name, matches)?;
    Ok(Identity { emulation: job.simulation().plan()?.emulation, result: job.identity().into() })
}

fn execute<W: Workload>(
    verb: Verb,
    name: &'static str,
    matches: &ArgMatches,
    ranks: &Ranks,
    portable: Option<Portable<W::Model>>,
) -> Fallible {
    match verb {
        Verb::Run => execute::run::<W>(name, matches, ranks, portable),
        Verb::Verify => verify::verify::<W>(name, matches, portable),
        Verb::Predict => predict::predict::<W>(name, matches),
    }
}
