//! Sequential passes that look into a model rather than just run it.

mod calibrate;
mod check;
mod predict;
mod traffic;
mod walk;

pub(crate) use calibrate::calibrate;
pub(crate) use check::check;
pub use predict::Prediction;
pub(crate) use traffic::traffic;
