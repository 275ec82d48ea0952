//! Estimates medians and ratios of medians, with confidence intervals. The intervals come from the
//! order of the samples, so they assume nothing about the distribution of the noise.

use serde::{Deserialize, Serialize};

const WANTED_CONFIDENCE: f64 = 0.95;
/// The number of standard deviations of a normal distribution that gives [`WANTED_CONFIDENCE`].
const DEVIATE: f64 = 1.96;
/// With up to this many pairs of samples, the distribution of ranks is counted exactly, and the
/// counts fit in 128 bits. With more, a normal approximation is used.
const MOST_EXACT_PAIRS: usize = 2500;

/// A median, and a confidence interval for it from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub median: f64,
    pub low: f64,
    pub high: f64,
    /// The probability that the interval contains the true median. It takes 6 samples to reach 95%.
    /// With fewer, the interval is the samples' whole range and the confidence is lower, down to 0
    /// for one sample.
    pub confidence: f64,
}

impl Estimate {
    /// Estimates the median of `samples`, or returns `None` if there are none. The interval leaves
    /// out as many samples at each end as the binomial distribution allows at the wanted
    /// confidence.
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

    /// Estimates the median of `above` divided by the median of `below`. The samples must be
    /// positive.
    ///
    /// The interval is that of Hodges and Lehmann, which lies between two of the ratios of all
    /// pairs of samples. Their interval assumes that the noise has the same shape on both sides,
    /// and is too narrow if nearly all the noise is on one side. So it is widened to cover the
    /// interval of each side's own median.
    pub fn of_ratio(above: &[f64], below: &[f64]) -> Option<Self> {
        let top = Self::of(above.iter().copied())?;
        let bottom =
            Self::of(below.iter().copied()).filter(|_| below.iter().all(|&each| each > 0.0))?;
        let mut ratios: Vec<f64> =
            above.iter().flat_map(|a| below.iter().map(move |b| a / b)).collect();
        ratios.sort_unstable_by(f64::total_cmp);
        let (trimmed, confidence) = rank_sum_cut(above.len(), below.len());
        Some(Self {
            median: top.median / bottom.median,
            low: ratios[trimmed].min(top.low / bottom.median).min(top.median / bottom.high),
            high: ratios[ratios.len() - 1 - trimmed]
                .max(top.high / bottom.median)
                .max(top.median / bottom.low),
            confidence: confidence.min(top.confidence).min(bottom.confidence),
        })
    }

    /// Whether noise could explain the difference between two estimates. That is always so if
    /// either rests on one sample, which says nothing about the noise.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.confidence.min(other.confidence) == 0.0
            || (self.low <= other.high && other.low <= self.high)
    }
}

/// For samples of sizes `n` and `m`, returns how many of the sorted ratios of pairs to leave out at
/// each end, and the confidence of the interval that remains. Both follow from the distribution of
/// Mann and Whitney's U statistic.
fn rank_sum_cut(n: usize, m: usize) -> (usize, f64) {
    let pairs = n * m;
    if pairs > MOST_EXACT_PAIRS {
        let deviation = ((pairs * (n + m + 1)) as f64 / 12.0).sqrt();
        return ((pairs as f64 / 2.0 - DEVIATE * deviation - 0.5) as usize, WANTED_CONFIDENCE);
    }
    // `orders[u]` counts the orderings of the two samples for which U is `u`. These counts are the
    // coefficients of a Gaussian binomial, which is built up one factor at a time.
    let mut orders = vec![0i128; pairs + 1];
    orders[0] = 1;
    for i in 1..=n {
        (m + i..=pairs).rev().for_each(|u| orders[u] -= orders[u - m - i]);
        (i..=pairs).for_each(|u| orders[u] += orders[u - i]);
    }
    let all = orders.iter().sum::<i128>() as f64;
    let confidences = orders.iter().scan(1.0, |confidence, &count| {
        *confidence -= 2.0 * count as f64 / all;
        Some(*confidence)
    });
    let cuts = confidences
        .enumerate()
        .take_while(|&(cut, confidence)| cut == 0 || confidence >= WANTED_CONFIDENCE);
    cuts.last().unwrap_or_default()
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

    #[test]
    fn cuts_match_the_rank_sum_tables() {
        let cuts = [(1, 1), (3, 3), (6, 6), (10, 10), (5, 20), (20, 20)]
            .map(|(n, m)| rank_sum_cut(n, m).0);
        assert_eq!(cuts, [0, 0, 5, 23, 20, 127]);
        assert!((rank_sum_cut(3, 3).1 - 0.9).abs() < 1e-12);
        assert!(rank_sum_cut(50, 51).0.abs_diff(rank_sum_cut(50, 50).0) < 25);
    }

    #[test]
    #[ignore = "slow; CI runs it"]
    fn a_ratios_interval_covers_what_it_claims() {
        use warpline::rand::RngExt;
        use warpline::rand_distr::{Exp1, StandardNormal};

        let mut rng = warpline::Stream::new(1, 0);
        // The noise has a median of 1. It is symmetric in its logarithm, or has a tail of slow
        // runs.
        let mut sample = |count: usize, spread: f64, is_skewed: bool| -> Vec<f64> {
            let mut deviate = || match is_skewed {
                true => 2f64.ln() - rng.sample::<f64, _>(Exp1),
                false => rng.sample(StandardNormal),
            };
            (0..count).map(|_| (spread * deviate()).exp()).collect()
        };
        for repeats in [3, 6, 9, 20] {
            for (above, below, is_skewed) in
                [(0.1, 0.1, false), (0.2, 0.01, false), (0.01, 0.2, true), (0.2, 0.1, true)]
            {
                let mut interval = || {
                    Estimate::of_ratio(
                        &sample(repeats, above, is_skewed),
                        &sample(repeats, below, is_skewed),
                    )
                    .unwrap()
                };
                let intervals: Vec<Estimate> = (0..2000).map(|_| interval()).collect();
                let covered =
                    intervals.iter().filter(|it| (it.low..=it.high).contains(&1.0)).count() as f64
                        / 2000.0;
                let claimed = intervals[0].confidence;
                assert!(claimed >= if repeats > 3 { 0.95 } else { 0.75 });
                assert!(
                    (claimed - 0.02..0.999).contains(&covered),
                    "{repeats} repeats of {above} over {below}: {covered} for {claimed}"
                );
            }
        }
    }
}
