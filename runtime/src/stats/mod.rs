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

mod estimate;
mod histogram;
mod tally;
mod time_average;

pub use estimate::Estimate;
pub use histogram::Histogram;
pub use tally::Tally;
pub use time_average::TimeAverage;

/// What a statistic cannot give.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum StatisticError {
    /// A histogram was asked for with no bins, too many, or no finite range.
    #[error(
        "a histogram needs 1 to {} bins, from a finite low to a greater finite high",
        Histogram::MOST_BINS
    )]
    BadBins,
    /// Two histograms to be merged have different bins.
    #[error("histograms with different bins cannot be merged")]
    DifferentBins,
    /// This confidence is not between 0 and 1.
    #[error("a confidence must be above 0 and below 1, such as 0.95; got {0}")]
    BadConfidence(f64),
    /// An interval was asked of so few values.
    #[error("an interval needs at least 2 values, got {0}")]
    TooFewValues(u64),
    /// An interval was asked of values that are not all finite.
    #[error("an interval needs finite values")]
    NotFinite,
}
