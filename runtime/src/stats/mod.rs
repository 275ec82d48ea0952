//! Statistics for a model to keep in its states, and confidence intervals for its results.
//!
//! - [`Tally`] gives the mean, variance and range of observations. Start with it.
//! - [`TimeAverage`] gives the mean over time of a level, such as a queue's length.
//! - [`Histogram`] counts observations in bins.
//! - [`Estimate`] gives a confidence interval from the results of independent runs.
//!
//! The first three are plain values, so one that an LP keeps in its state is rolled back, copied
//! and checkpointed with the state. Each can be reset after a warm-up, and merged over LPs.
//!
//! ```
//! use warpline::stats::{Estimate, Tally};
//!
//! let first: Tally = [1.0, 2.0].into_iter().collect();
//! let second: Tally = [6.0].into_iter().collect();
//! assert_eq!([first, second].iter().sum::<Tally>().mean(), Some(3.0));
//! assert!(Estimate::new([4.9, 5.0, 5.2], 0.95)?.contains(5.1));
//! # Ok::<(), warpline::Error>(())
//! ```

mod error;
mod estimate;
mod histogram;
mod tally;
mod time_average;

pub use error::StatisticError;
pub use estimate::Estimate;
pub use histogram::Histogram;
pub use tally::Tally;
pub use time_average::TimeAverage;
