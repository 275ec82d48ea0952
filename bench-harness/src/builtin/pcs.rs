//! Gives the PCS model its flags and results. PCS (personal communication service) simulates a
//! cellular telephone network, in which a *portable* is a mobile phone and each cell is an LP.

use std::fmt::Display;

use serde_json::{Value, json};
use warpline::{Outcome, Simulation};
use warpline_models::pcs::{CallCounts, Cell, IdleMoves, Pcs, PcsConfig};

use crate::workload::{BuildError, Scale, Workload};

/// Portable phones on a torus of cells with few channels (default end 3000000)
#[derive(clap::Args, serde::Serialize)]
pub(super) struct PcsFlags {
    /// Cells across
    #[arg(long, value_name = "N", default_value_t = PcsConfig::default().width)]
    width: usize,
    /// Cells down
    #[arg(long, value_name = "N", default_value_t = PcsConfig::default().height)]
    height: usize,
    /// Portables that each cell starts with
    #[arg(long, value_name = "N", default_value_t = PcsConfig::default().portables)]
    portables: u64,
    /// Each cell's channels for any call
    #[arg(long, value_name = "N", default_value_t = PcsConfig::default().channels)]
    channels: u32,
    /// Each cell's channels for hand-offs only
    #[arg(long, value_name = "N", default_value_t = PcsConfig::default().reserve_channels)]
    reserve_channels: u32,
    /// Mean time between a portable's moves
    #[arg(long, value_name = "TIME", default_value_t = PcsConfig::default().move_call_mean)]
    move_call_mean: f64,
    /// Mean time between its calls
    #[arg(long, value_name = "TIME", default_value_t = PcsConfig::default().next_call_mean)]
    next_call_mean: f64,
    /// Mean length of a call
    #[arg(long, value_name = "TIME", default_value_t = PcsConfig::default().call_time_mean)]
    call_time_mean: f64,
    /// final: an idle portable calls from where its moves end; ross: from one move short of there
    #[arg(long, value_name = "final|ross", default_value_t = PcsConfig::default().idle_moves)]
    #[serde(serialize_with = "as_text")]
    idle_moves: IdleMoves,
}

/// Serialises a flag's value as the text that a user would type.
fn as_text<S: serde::Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

impl Workload for PcsFlags {
    type Model = Pcs;
    const END: f64 = 3e6;

    fn simulation(model: &Pcs) -> Simulation<'_, Pcs> {
        model.simulation()
    }

    fn depends_on_end(&self) -> bool {
        false
    }

    fn build(&mut self, _: Scale) -> Result<Pcs, BuildError> {
        let mut config = PcsConfig::default();
        config.width = self.width;
        config.height = self.height;
        config.portables = self.portables;
        config.channels = self.channels;
        config.reserve_channels = self.reserve_channels;
        config.move_call_mean = self.move_call_mean;
        config.next_call_mean = self.next_call_mean;
        config.call_time_mean = self.call_time_mean;
        config.idle_moves = self.idle_moves;
        Ok(Pcs::new(config)?)
    }

    fn results(&self, outcome: &Outcome<Cell>) -> Value {
        let counts = CallCounts::total(&outcome.states);
        json!({
            "call_attempts": counts.call_attempts,
            "channel_blocks": counts.channel_blocks,
            "busy_lines": counts.busy_lines,
            "handoff_blocks": counts.handoff_blocks,
            "blocking_probability": counts.blocking_probability(),
        })
    }
}
