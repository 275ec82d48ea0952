//! The builder that sets a run up.

mod any;
mod builder;
mod calibrate;
mod own_files;
mod paused;
mod prepare;
mod ranks;
mod replicate;
mod running;
mod setup;
mod traffic;
pub(crate) mod walk;

pub(crate) use any::AnySimulation;
pub use builder::Simulation;
pub(crate) use own_files::Fingerprint;
pub use paused::{Paused, Until};
pub(crate) use paused::{Resumable, Standing};
pub(crate) use setup::Setup;
pub(crate) use traffic::traffic;
pub(crate) use walk::{AnyWalk, KeyVisitor, Visitor, Walk};
