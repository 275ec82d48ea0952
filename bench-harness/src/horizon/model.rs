//! What the command needs from each horizon model.

use warpline_models::horizon::Ensemble;

use super::sheet::Sheet;
use crate::failure::Fallible;
use crate::ignored::Ignored;

/// A model's own flags.
pub(crate) trait Horizon: clap::Args {
    fn ignored(&self) -> Option<Ignored>;

    fn measure(&self, ensemble: &Ensemble) -> Fallible<Sheet>;
}
