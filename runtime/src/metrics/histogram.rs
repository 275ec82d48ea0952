//! A histogram for values that span many orders of magnitude, such as the latencies of rounds.
//!
//! It wraps an HDR (high dynamic range) histogram, whose buckets widen as the values grow. So
//! percentiles can be reported without keeping every value, and without knowing the range in
//! advance.

use crate::outcome::Percentiles;

/// A histogram of whole numbers, which keeps two significant digits of each.
pub(crate) struct LogHistogram(hdrhistogram::Histogram<u64>);

impl LogHistogram {
    pub fn new() -> Self {
        Self(hdrhistogram::Histogram::new(2).expect("two significant digits are allowed"))
    }

    /// Counts one `value`. Values above 2^61 are counted as 2^61.
    pub fn record(&mut self, value: u64) {
        self.0.record(value.min(1 << 61)).expect("the histogram grows to fit");
    }

    /// Returns a value and a count for each bucket that is not empty.
    pub fn counts(&self) -> Vec<(u64, u64)> {
        self.0.iter_recorded().map(|it| (it.value_iterated_to(), it.count_at_value())).collect()
    }

    /// Merges in the [`counts`](Self::counts) of another histogram.
    pub fn add(&mut self, counts: &[(u64, u64)]) {
        for &(value, count) in counts {
            self.0.record_n(value, count).expect("the histogram grows to fit");
        }
    }

    /// Returns the percentiles, each multiplied by `unit`, or `None` if nothing has been recorded.
    pub fn percentiles(&self, unit: f64) -> Option<Percentiles> {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 * unit;
        (!self.0.is_empty()).then(|| Percentiles {
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            max: at(1.0),
        })
    }
}
