//! The error type that all the statistics share.

/// The most bins that a histogram may have.
pub(super) const MOST_BINS: usize = 1 << 24;

/// Why a statistic could not be created, merged or computed.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum StatisticError {
    /// A histogram was given no bins, too many bins, or a range that is empty or not finite.
    #[error(
        "a histogram needs 1 to {} bins, from a finite low to a greater finite high",
        MOST_BINS
    )]
    BadBins,
    /// Two histograms to be merged have different bins.
    #[error("histograms with different bins cannot be merged")]
    DifferentBins,
    /// This confidence is not between 0 and 1.
    #[error("a confidence must be above 0 and below 1, such as 0.95; got {0}")]
    BadConfidence(f64),
    /// An interval needs at least two values, and was given only this many.
    #[error("an interval needs at least 2 values, got {0}")]
    TooFewValues(u64),
    /// An interval was given values that are not all finite.
    #[error("an interval needs finite values")]
    NotFinite,
}
