//! This module gives Warpline's own benchmarks and tests access to private parts of the crate. They
//! are separate crates, and so can only call public items. The module needs the feature
//! `internals`, and is not part of the API.
//!
//! `benchmarks.rs` sets up single parts of the runtime so that they can be timed. `testing.rs`
//! forces runs into rare situations, and exposes what tests need to check.

mod benchmarks;
mod testing;

pub use benchmarks::*;
pub use testing::*;
