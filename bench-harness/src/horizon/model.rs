//! What the command needs from each horizon model.

use warpline_models::horizon::Ensemble;

use super::result::HorizonResult;
use crate::failure::Fallible;
use crate::ignored::Ignored;

/// A model's own flags.
pub(crate) trait HorizonModel: clap::Args {
    fn ignored(&self) -> Option<Ignored>;

    fn measure(&self, ensemble: &Ensemble) -> Fallible<HorizonResult>;
}
