//! Sequential passes that look into a model rather than just run it.

mod check;
mod predict;
mod verify;

pub use predict::Prediction;
pub use verify::{Agreement, Trial};
