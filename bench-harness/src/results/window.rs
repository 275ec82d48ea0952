//! Computes the rate of committed events over a sliding window of wall time.
//!
//! A round commits every event that GVT has passed, however long ago the event ran. So the rate of
//! one short round can be a thousand times the rate of the run. The rate over several recent rounds
//! together has no such spikes.

use std::collections::VecDeque;

/// The window's length, as a share of the run so far. The window is then extended backwards to the
/// nearest mark.
const SHARE_OF_RUN: f64 = 0.1;
/// The limit on the window's length, before it is extended.
const MOST_SECONDS: f64 = 1.0;
/// About this many marks are kept for one window, however many rounds it has.
const MARKS: f64 = 16.0;

pub(crate) struct RateWindow {
    /// Each *mark* is the wall time at which a round closed, and the total of events committed by
    /// then. The first mark is the start of the window.
    marks: VecDeque<(f64, f64)>,
    /// The total of events committed so far.
    committed: f64,
}

impl RateWindow {
    pub fn new() -> Self {
        Self { marks: [(0.0, 0.0)].into(), committed: 0.0 }
    }

    /// Adds the next round, which closed at `seconds` and committed `committed` events. Returns the
    /// rate over the window that ends with this round.
    pub fn add(&mut self, seconds: f64, committed: u64) -> Option<f64> {
        let window = (seconds * SHARE_OF_RUN).min(MOST_SECONDS);
        while self.marks.get(1).is_some_and(|&(at, _)| at <= seconds - window) {
            self.marks.pop_front();
        }
        let (start, before) = self.marks[0];
        self.committed += committed as f64;
        if self.marks.back().is_some_and(|&(at, _)| seconds - at > window / MARKS) {
            self.marks.push_back((seconds, self.committed));
        }
        Some((self.committed - before) / (seconds - start)).filter(|rate| rate.is_finite())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_burst_is_spread_and_a_lasting_change_shows() {
        let mut window = super::RateWindow::new();
        let mut steady = |rounds: std::ops::Range<u32>, each| {
            rounds
                .map(|round| window.add(f64::from(round) / 1000.0, each))
                .last()
                .flatten()
                .unwrap()
        };
        assert!((steady(1..1000, 10) - 1e4).abs() < 1.0);
        assert!((steady(1000..2001, 30) - 3e4).abs() < 1.0);
        assert!((3e4..4e4).contains(&window.add(2.000_001, 1000).unwrap()));
        assert!(window.marks.len() < 40);
    }
}
