//! Models of the simulator itself: how the local virtual times of very many processors evolve.
//!
//! Each is run as an [`Ensemble`] of independent runs, which gives the same numbers for a seed on any
//! number of threads.

pub mod bsp;
mod calendar;
pub mod conservative;
mod ensemble;
mod fit;
#[cfg(feature = "journal")]
mod journal;
mod links;
mod minima;
pub mod optimistic;
mod ring;
mod spectrum;

pub use ensemble::{Curve, Ensemble, Measured};
pub use fit::power_law_exponent;
#[cfg(feature = "journal")]
pub use journal::Journal;
pub use links::Links;
pub use ring::Ring;

/// The most sites that a model may have.
pub const MAX_SITES: usize = 10_000_000;
const MAX_STEPS: u64 = 1_000_000_000_000;
