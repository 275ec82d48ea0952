//! The `warpline` command line, as a library: any model gets its flags, summaries, round files,
//! sweeps and reports by implementing [`Workload`] and joining a [`Harness`].

mod builtin;
mod console;
mod failure;
mod files;
mod folder;
mod harness;
mod horizon;
mod host;
mod ignored;
mod ranks;
mod report;
mod reproduce;
mod run;
mod signals;
mod sweep;
mod table;
mod typed;
mod workload;

pub use harness::Harness;
pub use workload::{BuildError, Scale, Workload};
/// The versions that a [`Workload`] is written against.
pub use {clap, serde, serde_json};

/// The version of every JSON file and object that the harness writes.
const SCHEMA_VERSION: u64 = 1;
