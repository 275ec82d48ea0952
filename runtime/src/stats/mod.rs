//! Statistics for a model's states, and confidence intervals.
//!
//! They are plain values, so one that an LP keeps in its state is rolled back, copied and checkpointed with
//! it. Each can be reset after a warm-up, and merged over LPs.
//!
//! ```
//! use warpline::stats::{Estimate, Tally};
//!
//! let (first, second): (Tally, Tally) = ([1.0, 2.0].into_iter().collect(), [6.0].into_iter().collect());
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
