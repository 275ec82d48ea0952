//! The committed event rate over a window of wall time.
//!
//! A round commits all that GVT has passed, however long ago that ran. So a short round can have a rate a
//! thousand times that of the run. The rate over the latest rounds together has no such spikes.

use std::collections::VecDeque;

/// The window is this share of the run so far, but no longer than so many seconds. It then goes back to the
/// start of a round.
const SHARE_OF_RUN: f64 = 0.1;
const MOST_SECONDS: f64 = 1.0;
/// Only about so many rounds in a window are remembered.
const MARKS: f64 = 16.0;

pub(crate) struct RateWindow {
    /// The wall time at the end of some rounds, and the events committed until then. The first is the window's start.
    marks: VecDeque<(f64, f64)>,
    committed: f64,
}

impl RateWindow {
    pub fn new() -> Self {
        Self { marks: [(0.0, 0.0)].into(), committed: 0.0 }
    }

    /// Takes in the next round, which closed at `seconds`, and returns the rate up to then.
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
