//! Benchmark models for [`warpline`], written on its public API alone.
//!
//! Each model has a configuration with the usual defaults, which its constructor checks.
//! Checkpoints store the private fields of states and events by name, so those names stay.
//!
//! ```
//! use warpline::Simulation;
//! use warpline_models::phold::{Phold, PholdConfig};
//!
//! let mut config = PholdConfig::default();
//! config.lps = 64;
//! let outcome = Simulation::new(&Phold::new(config)?).end(100.0).run()?;
//! assert!(outcome.stats.events_committed > 6000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod horizon;
mod parameter;
pub mod pcs;
pub mod phold;
pub mod queueing;

pub use parameter::ParameterError;
