//! The `warpline` command line, as a library: any model gets its flags, summaries, round files,
//! sweeps and reports by implementing [`Workload`] and joining a [`Harness`].

mod args;
mod builtin;
mod compare;
mod completions;
mod console;
mod failure;
mod files;
mod folder;
mod grouping;
mod harness;
mod horizon;
mod host;
mod ignored;
mod inspect;
mod processor;
mod ranks;
mod report;
mod reproduce;
mod results;
mod run;
mod signals;
mod sweep;
mod table;
mod text;
mod topology;
mod typed;
mod workload;

pub use harness::Harness;
pub use workload::{BuildError, Scale, Workload};
/// The versions that a [`Workload`] is written against.
pub use {clap, serde, serde_json};

/// The version of every JSON file and object that the harness writes.
const SCHEMA_VERSION: u64 = 1;
