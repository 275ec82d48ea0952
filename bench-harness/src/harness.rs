//! The tree of commands.

use std::process::ExitCode;

use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand};
use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::Model;

use crate::failure::{Failure, Fallible};
use crate::horizon::HorizonCommand;
use crate::host::TopologyCommand;
use crate::ranks::{self, Ranks};
use crate::report::ReportCommand;
use crate::reproduce::ReproduceCommand;
use crate::run::{self, Entry, Verb};
use crate::sweep::SweepCommand;
use crate::typed::respell_line;
use crate::workload::Workload;
use crate::{console, signals};

/// A command-line program with `run`, `verify`, `predict`, `sweep`, `report` and `topology` for the
/// models it is given.
#[must_use]
pub struct Harness {
    pub(crate) name: &'static str,
    pub(crate) models: Vec<Entry>,
    /// Whether it has the commands and studies that belong to the built-in models.
    pub(crate) is_builtin: bool,
}

#[derive(Subcommand)]
enum Tool {
    Sweep(SweepCommand),
    Report(ReportCommand),
    Topology(TopologyCommand),
    Completions(Completions),
}

/// The commands that only the built-in harness has.
#[derive(Subcommand)]
enum Paperwork {
    #[command(subcommand)]
    Horizon(HorizonCommand),
    Reproduce(ReproduceCommand),
}

/// Print a shell's completion script
#[derive(Args)]
struct Completions {
    shell: clap_complete::Shell,
}

impl Harness {
    /// A program called `name`, with no models yet.
    pub fn new(name: &'static str) -> Self {
        Self { name, models: Vec::new(), is_builtin: false }
    }

    /// Adds a model, which the commands know as `name`.
    pub fn model<W: Workload>(mut self, name: &'static str) -> Self {
        self.models.push(Entry::new::<W>(name));
        self
    }

    /// Adds a model as [`model`](Self::model) does, and gives its runs `--checkpoint`, `--checkpoint-every`,
    /// `--resume` and `--mpi`, all of which need its states and events to be `serde` types.
    pub fn model_with_serde<W>(mut self, name: &'static str) -> Self
    where
        W: Workload<
            Model: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
        >,
    {
        self.models.push(Entry::with_serde::<W>(name));
        self
    }

    /// Carries out the process's command line.
    pub fn main(self) -> ExitCode {
        // It outlives the last word, since a launcher may kill every rank once one has ended.
        let mut ranks = Ranks::default();
        let result = self.read_line(&mut ranks).and_then(|matches| {
            ranks.agree(signals::survive_file_size_limit())?;
            ranks.agree(self.execute(&matches, &ranks))
        });
        match result {
            Ok(()) => ExitCode::SUCCESS,
            Err(failure) => {
                let prefix = if matches!(failure, Failure::Signal(_)) { "" } else { "error: " };
                console::note(format_args!("{prefix}{failure}"));
                ExitCode::from(failure.exit_status())
            }
        }
    }

    /// A line that parses as it is typed is never respelt. With `--mpi` the process joins the other `ranks`, even
    /// if its line is wrong, so that none waits for it and only one says so.
    fn read_line(&self, ranks: &mut Ranks) -> Fallible<ArgMatches> {
        let parsed = self.command().try_get_matches().or_else(|error| {
            if !error.use_stderr() {
                error.exit();
            }
            let mut command = self.command();
            command.build();
            self.command()
                .try_get_matches_from(respell_line(&command, std::env::args_os().collect()))
        });
        let seems_launched = || cfg!(feature = "mpi") && ranks::launched().is_some();
        match &parsed {
            Ok(matches) if run::wants_mpi(matches) => *ranks = Ranks::join()?,
            Err(_) if seems_launched() && std::env::args_os().any(|word| word == "--mpi") => {
                *ranks = Ranks::join()?
            }
            Ok(_) => {}
            Err(error) => error.exit(),
        }
        let explain = |error: clap::Error| {
            error.to_string().trim_start_matches("error: ").trim_end().to_owned()
        };
        ranks.agree(parsed.map_err(|error| Failure::Usage(explain(error))))
    }

    fn command(&self) -> Command {
        let verbs = Verb::ALL.map(|verb| {
            let models = self.models.iter().map(|entry| entry.command(verb));
            let command = Command::new(verb.name()).about(verb.about()).subcommands(models);
            command
                .subcommand_value_name("MODEL")
                .subcommand_help_heading("Models")
                .subcommand_required(true)
                .arg_required_else_help(true)
        });
        let mut command = Tool::augment_subcommands(Command::new(self.name).subcommands(verbs));
        if self.is_builtin {
            command = Paperwork::augment_subcommands(command);
        }
        lenient(command)
            .about("Parallel discrete-event simulation on many cores, and across machines")
            .long_about(None)
            .version(env!("CARGO_PKG_VERSION"))
            .subcommand_required(true)
            .arg_required_else_help(true)
    }

    fn execute(&self, matches: &ArgMatches, ranks: &Ranks) -> Fallible {
        for verb in Verb::ALL {
            for entry in &self.models {
                if let Some(flags) = matches
                    .subcommand_matches(verb.name())
                    .and_then(|verb| verb.subcommand_matches(entry.name))
                {
                    return (entry.execute)(verb, entry.name, flags, ranks);
                }
            }
        }
        if matches.subcommand_name().is_some_and(Paperwork::has_subcommand) {
            return match parse(matches)? {
                Paperwork::Horizon(command) => command.execute(matches),
                Paperwork::Reproduce(command) => command.execute(),
            };
        }
        match parse(matches)? {
            Tool::Sweep(command) => command.execute(self, matches),
            Tool::Report(command) => command.execute(),
            Tool::Topology(command) => command.execute(),
            Tool::Completions(Completions { shell }) => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut self.command(), self.name, &mut script);
                console::print(String::from_utf8_lossy(&script))
            }
        }
    }
}

/// Lets a negative number reach the check that names its range, and a repeated flag override.
pub(crate) fn lenient(command: Command) -> Command {
    command
        .args_override_self(true)
        .mut_args(|arg| {
            let takes_value = arg.get_action().takes_values();
            arg.allow_negative_numbers(takes_value)
        })
        .mut_subcommands(lenient)
}

pub(crate) fn parse<T: FromArgMatches>(matches: &ArgMatches) -> Fallible<T> {
    T::from_arg_matches(matches).map_err(|error| Failure::Usage(error.to_string()))
}
