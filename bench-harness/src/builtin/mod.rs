//! The `warpline` program: the built-in models' flags, the ready studies, and the papers' commands.

mod pcs;
mod phold;
mod queueing;
mod studies;

use clap::{ArgMatches, Subcommand};

use crate::args::parse;
use crate::failure::Fallible;
use crate::harness::{Extension, Harness};
use crate::horizon::HorizonCommand;
use crate::reproduce::ReproduceCommand;

#[derive(Subcommand)]
enum Papers {
    #[command(subcommand)]
    Horizon(HorizonCommand),
    Reproduce(ReproduceCommand),
}

impl Papers {
    fn execute(matches: &ArgMatches) -> Fallible {
        match parse(matches)? {
            Self::Horizon(command) => command.execute(matches),
            Self::Reproduce(command) => command.execute(),
        }
    }
}

impl Harness {
    /// The `warpline` program itself: PHOLD, PCS and the queueing network, with their ready studies
    /// and the `horizon` and `reproduce` commands.
    pub fn builtin() -> Self {
        let mut harness = Self::new("warpline")
            .model_with_serde::<phold::PholdFlags>("phold")
            .model_with_serde::<pcs::PcsFlags>("pcs")
            .model_with_serde::<queueing::QueueingFlags>("queueing");
        harness.studies = studies::ALL;
        harness.extensions.push(Extension {
            add_to: Papers::augment_subcommands,
            has: Papers::has_subcommand,
            execute: Papers::execute,
        });
        harness
    }
}
