//! Sequential passes that look into a model rather than just run it.

mod calibrate;
mod check;
mod predict;
mod traffic;
mod verify;
mod walk;

pub(crate) use calibrate::calibrate;
pub(crate) use check::{RoundTrip, check, round_trip};
pub use predict::Prediction;
pub(crate) use predict::predict;
pub(crate) use traffic::traffic;
pub(crate) use verify::verify;
pub use verify::{Agreement, Trial};
