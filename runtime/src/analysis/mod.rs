//! Tools that examine a model, instead of just running it.
//!
//! - [`check`] executes, undoes and repeats each event, to find where a model is not deterministic.
//! - [`verify`] runs the check and then every engine, and compares the results. It has the public
//!   methods for both tools, so start reading there.
//! - [`predict`] works out how well a model could run on more workers.
//!
//! `check` and `predict` are built on a sequential [walk](crate::simulation::walk) through the
//! model's events.

mod check;
mod predict;
mod verify;

pub use predict::Prediction;
pub use verify::{Agreement, Trial};
