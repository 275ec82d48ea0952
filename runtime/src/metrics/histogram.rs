//! HDR histograms, and the percentiles reported from them.

use crate::outcome::Percentiles;

pub(crate) struct LogHistogram(hdrhistogram::Histogram<u64>);

impl LogHistogram {
    pub fn new() -> Self {
        Self(hdrhistogram::Histogram::new(2).expect("two significant digits are allowed"))
    }

    pub fn record(&mut self, value: u64) {
        self.0.record(value.min(1 << 61)).expect("the histogram grows to fit");
    }

    /// Each value that it has, and how often.
    pub fn counts(&self) -> Vec<(u64, u64)> {
        self.0.iter_recorded().map(|it| (it.value_iterated_to(), it.count_at_value())).collect()
    }

    pub fn add(&mut self, counts: &[(u64, u64)]) {
        for &(value, count) in counts {
            self.0.record_n(value, count).expect("the histogram grows to fit");
        }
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
