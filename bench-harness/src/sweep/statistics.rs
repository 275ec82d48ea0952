//! Medians, with intervals that assume nothing about the distribution of the noise.

use serde::Serialize;

const WANTED_CONFIDENCE: f64 = 0.95;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Estimate {
    pub median: f64,
    pub low: f64,
    pub high: f64,
    /// The probability that the interval holds the true median. It takes 6 samples to reach 95%;
    /// with fewer the interval is their whole range, and this says how much that is worth.
    pub confidence: f64,
}

impl Estimate {
    /// The interval runs between two order statistics, chosen from the binomial distribution.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut sorted: Vec<f64> = samples.into_iter().collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let (n, last) = (sorted.len(), sorted.len().checked_sub(1)?);
        let mut term = 0.5f64.powi(n as i32);
        let (mut trimmed, mut tail) = (0, term);
        loop {
            term *= (n - trimmed) as f64 / (trimmed + 1) as f64;
            if 1.0 - 2.0 * (tail + term) < WANTED_CONFIDENCE || trimmed >= last / 2 {
                break;
            }
            (trimmed, tail) = (trimmed + 1, tail + term);
        }
        let median = f64::midpoint(sorted[last / 2], sorted[n / 2]);
        Some(Self {
            median,
            low: sorted[trimmed],
            high: sorted[last - trimmed],
            confidence: 1.0 - 2.0 * tail,
        })
    }

    /// Whether the difference could be noise. One sample says nothing about noise.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.confidence.min(other.confidence) == 0.0
            || (self.low <= other.high && other.low <= self.high)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_sign_test_tables() {
        let of = |n: u32| Estimate::of((1..=n).rev().map(f64::from));
        assert_eq!(of(0), None);
        assert_eq!(of(1), Some(Estimate { median: 1.0, low: 1.0, high: 1.0, confidence: 0.0 }));
        assert_eq!(of(3), Some(Estimate { median: 2.0, low: 1.0, high: 3.0, confidence: 0.75 }));
        let twenty = of(20).unwrap();
        assert_eq!((twenty.median, twenty.low, twenty.high), (10.5, 6.0, 15.0));
        assert!((twenty.confidence - 0.9586).abs() < 1e-4);
    }
}
