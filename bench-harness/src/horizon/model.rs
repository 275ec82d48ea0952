//! Defines what `warpline horizon` needs from each model, so that one piece of code can run, print
//! and save them all.

use warpline_models::horizon::Ensemble;

use super::result::HorizonResult;
use crate::failure::Fallible;
use crate::ignored::Ignored;

/// The flags of one horizon model.
pub(crate) trait HorizonModel: clap::Args {
    /// Returns a flag that has no effect, given the values of the other flags.
    fn ignored(&self) -> Option<Ignored>;

    /// Builds the model from its flags, and measures it over the `ensemble`.
    fn measure(&self, ensemble: &Ensemble) -> Fallible<HorizonResult>;
}
