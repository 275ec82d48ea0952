//! PCS's parameters.

use std::fmt;
use std::str::FromStr;

use warpline::limits::MAX_LPS;

use crate::parameter::{ParameterError, ParameterResult, positive, require, within};

/// PCS's parameters. All gaps are exponential.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PcsConfig {
    /// Cells across. Ids run in row-major order.
    pub width: usize,
    /// Cells down.
    pub height: usize,
    /// The idle portables that each cell starts with.
    pub portables: u64,
    /// Each cell's channels for any call.
    pub channels: u32,
    /// Each cell's channels for hand-offs only.
    pub reserve_channels: u32,
    /// The mean time between a portable's moves.
    pub move_call_mean: f64,
    /// The mean time between its calls.
    pub next_call_mean: f64,
    /// The mean length of a call.
    pub call_time_mean: f64,
    /// Where an idle portable's next call is made.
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
    pub(super) fn check(&self) -> ParameterResult {
        within("width", self.width, 1..=MAX_LPS)?;
        within("height", self.height, 1..=MAX_LPS / self.width)?;
        within("portables", self.portables, 0..=1 << 40)?;
        positive("move-call-mean", self.move_call_mean)?;
        positive("next-call-mean", self.next_call_mean)?;
        positive("call-time-mean", self.call_time_mean)
    }
}

/// Where an idle portable's next call is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IdleMoves {
    /// In the cell where its moves end.
    Final,
    /// One move short of that, as in ROSS's model, on which the published figures depend.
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
