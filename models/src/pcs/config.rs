//! This module holds the parameters of the personal communication service (PCS) model, with their
//! defaults and ranges. The [parent module](super) defines the terms.

use std::fmt;
use std::str::FromStr;

use warpline::limits::MAX_LPS;

use crate::parameter::{ParameterError, ParameterResult, positive, require, within};

/// The parameters of the PCS model. Each mean is that of an exponential distribution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PcsConfig {
    /// The number of cells in each row of the torus. LP ids run in row-major order.
    pub width: usize,
    /// The number of rows of cells.
    pub height: usize,
    /// The number of idle portables that each cell starts with.
    pub portables: u64,
    /// The number of normal channels in each cell. Any call may use a normal channel.
    pub channels: u32,
    /// The number of reserve channels in each cell. Only a hand-off may use a reserve channel.
    pub reserve_channels: u32,
    /// The mean time between a portable's moves.
    pub move_call_mean: f64,
    /// The mean time between a portable's calls.
    pub next_call_mean: f64,
    /// The mean length of a call.
    pub call_time_mean: f64,
    /// The rule for which cell an idle portable makes its next call in.
    pub idle_moves: IdleMoves,
}

impl Default for PcsConfig {
    fn default() -> Self {
        Self {
            width: 16,
            height: 16,
            portables: 16,
            channels: 10,
            reserve_channels: 0,
            move_call_mean: 4500.0,
            next_call_mean: 360.0,
            call_time_mean: 180.0,
            idle_moves: IdleMoves::Final,
        }
    }
}

impl PcsConfig {
    /// Fails if a parameter is out of range.
    pub(super) fn check(&self) -> ParameterResult {
        within("width", self.width, 1..=MAX_LPS)?;
        within("height", self.height, 1..=MAX_LPS / self.width)?;
        within("portables", self.portables, 0..=1 << 40)?;
        positive("move-call-mean", self.move_call_mean)?;
        positive("next-call-mean", self.next_call_mean)?;
        positive("call-time-mean", self.call_time_mean)
    }
}

/// The rule for which cell an idle portable makes its next call in, if it moves before the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IdleMoves {
    /// The call is made in the cell that the portable reaches with its last move.
    Final,
    /// The call is made in the cell that the portable was in before its last move. The PCS model of
    /// the ROSS simulator behaves like this, and the published figures depend on it.
    Ross,
}

impl FromStr for IdleMoves {
    type Err = ParameterError;

    fn from_str(text: &str) -> ParameterResult<Self> {
        let is = |word: &str| text.trim().eq_ignore_ascii_case(word);
        require(is("final") || is("ross"), "idle-moves", "final or ross", text)?;
        Ok(if is("ross") { Self::Ross } else { Self::Final })
    }
}

impl fmt::Display for IdleMoves {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Final => "final",
            Self::Ross => "ross",
        })
    }
}
