//! HDR histograms, and the percentiles reported from them.

/// A distribution in brief, to two significant digits.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Percentiles {
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The greatest value.
    pub max: f64,
}

pub(crate) struct Histogram(hdrhistogram::Histogram<u64>);

impl Histogram {
    pub fn new() -> Self {
        Self(hdrhistogram::Histogram::new(2).expect("two significant digits are allowed"))
    }

    pub fn record(&mut self, value: u64) {
        self.0.record(value.min(1 << 61)).expect("the histogram grows to fit");
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.add(&other.0).expect("the histogram grows to fit");
    }

    /// `unit` is what one recorded step stands for.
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
