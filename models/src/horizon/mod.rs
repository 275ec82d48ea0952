//! This module holds models of a parallel simulator itself. They show how the virtual times of very
//! many processors would evolve, without needing a machine of that size.
//!
//! A *site* stands for one processor, and holds only that processor's local virtual time. The times
//! of all sites form a surface, which the literature calls the *virtual time horizon* or the
//! *profile*. Its *squared width* is the variance of the times, and measures how far the processors
//! drift apart. Throughout these modules, Exp(1) means an exponential random number with mean 1.
//!
//! - In [`conservative`], a site waits whenever one of its neighbours is behind it.
//! - In [`optimistic`], a site never waits, but is sometimes rolled back to a neighbour's time.
//! - [`bsp`] counts the global barriers that a bulk-synchronous parallel (BSP) simulator needs.
//!
//! The models are random, so each is measured over an [`Ensemble`] of independent runs. A seed
//! gives the same numbers on any number of threads. *Steady-state* values leave out the start of
//! each run, while the model is still settling.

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
/// The most steps that a run may have.
const MAX_STEPS: u64 = 1_000_000_000_000;
