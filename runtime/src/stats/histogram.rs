//! Counts of values in bins.

use std::ops::Range;

use super::error::{MOST_BINS, StatisticError};

/// Counts in bins of equal width, and of the values below and above them. Make one in the model, and give
/// each LP a clone.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Histogram {
    low: f64,
    high: f64,
    counts: Box<[u64]>,
    below: u64,
    above: u64,
}

impl Histogram {
    /// The most bins that one may have.
    pub const MOST_BINS: usize = MOST_BINS;

    /// So many `bins` over `range`.
    ///
    /// # Errors
    /// [`StatisticError::BadBins`].
    pub fn new(range: Range<f64>, bins: usize) -> Result<Self, StatisticError> {
        let Range { start: low, end: high } = range;
        if !(low < high && (high - low).is_finite() && (1..=Self::MOST_BINS).contains(&bins)) {
            return Err(StatisticError::BadBins);
        }
        Ok(Self { low, high, counts: vec![0; bins].into(), below: 0, above: 0 })
    }

    /// Adds an observation. A NaN counts as above.
    #[inline]
    pub fn record(&mut self, value: f64) {
        if value < self.low {
            self.below += 1;
        } else if value < self.high {
            let bin = self.bin_of(value);
            self.counts[bin] += 1;
        } else {
            self.above += 1;
        }
    }

    /// The bin whose range, as [`bins`](Self::bins) reports it, holds `value`.
    #[inline]
    fn bin_of(&self, value: f64) -> usize {
        let bins = self.counts.len();
        let guess =
            (((value - self.low) / (self.high - self.low) * bins as f64) as usize).min(bins - 1);
        if (self.edge(guess)..self.edge(guess + 1)).contains(&value) {
            return guess;
        }
        // Rounding has put the value beside its bin, or further off if the bins are as narrow as rounding.
        let (mut bin, mut above) = (0, bins);
        while above - bin > 1 {
            let middle = usize::midpoint(bin, above);
            *if self.edge(middle) <= value { &mut bin } else { &mut above } = middle;
        }
        bin
    }

    /// Where `bin` starts.
    #[inline]
    fn edge(&self, bin: usize) -> f64 {
        let (width, bins) = (self.high - self.low, self.counts.len() as f64);
        let is_vast = (width * bins).is_infinite();
        let offset = if is_vast { width / bins * bin as f64 } else { width * bin as f64 / bins };
        if bin == self.counts.len() { self.high } else { (self.low + offset).min(self.high) }
    }

    /// Forgets all observations.
    pub fn reset(&mut self) {
        self.counts.fill(0);
        (self.below, self.above) = (0, 0);
    }

    /// Adds the observations of `other`.
    ///
    /// # Errors
    /// [`StatisticError::DifferentBins`], and nothing is added.
    pub fn merge(&mut self, other: &Self) -> Result<(), StatisticError> {
        if (self.low, self.high, self.counts.len()) != (other.low, other.high, other.counts.len()) {
            return Err(StatisticError::DifferentBins);
        }
        self.counts.iter_mut().zip(&other.counts).for_each(|(own, other)| *own += other);
        (self.below, self.above) = (self.below + other.below, self.above + other.above);
        Ok(())
    }

    /// All observations, those outside the bins included.
    pub fn count(&self) -> u64 {
        self.below + self.counts.iter().sum::<u64>() + self.above
    }

    /// The observations below the first bin.
    pub fn below(&self) -> u64 {
        self.below
    }

    /// Those from the end of the last one up.
    pub fn above(&self) -> u64 {
        self.above
    }

    /// Each bin's range and count.
    pub fn bins(&self) -> impl Iterator<Item = (Range<f64>, u64)> {
        self.counts
            .iter()
            .enumerate()
            .map(|(bin, &count)| (self.edge(bin)..self.edge(bin + 1), count))
    }

    /// The value that this `share` of the observations is below, taking them to be even within a bin. It is
    /// `None` if there are none, or if it lies outside the bins.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut left =
            Some(share * self.count() as f64 - self.below as f64).filter(|&it| it >= 0.0)?;
        for (Range { start, end }, count) in self.bins().filter(|&(_, count)| count > 0) {
            if left <= count as f64 {
                return Some(start + (end - start) * left / count as f64);
            }
            left -= count as f64;
        }
        None
    }

    /// The heap memory that it owns, for [`Model::state_heap_bytes`](crate::Model::state_heap_bytes).
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.counts)
    }
}
