//! This module is the baseline for the PHOLD (parallel hold) benchmark, in which each event
//! schedules one new event at its own logical process (LP) or at a random LP.
//!
//! It is written as a textbook would write it, with one binary heap of times and LPs and nothing
//! else.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use rand::RngExt;
use warpline::Stream;

/// The parameters of one PHOLD run. The mean delay of an event is always 1.
#[derive(Clone, Copy)]
pub struct Shape {
    pub lps: usize,
    /// The number of events that each LP starts with.
    pub start_events: u64,
    /// The probability that an event goes to a uniformly random LP instead of to its sender.
    pub remote: f64,
    /// The minimum delay of an event.
    pub lookahead: f64,
    /// The virtual time at which the run ends.
    pub end: f64,
}

impl Shape {
    /// Runs the plain loop, and returns its events per second. Set-up is not timed.
    pub fn plain_rate(self) -> f64 {
        let mut streams: Vec<_> = (0..self.lps).map(|lp| Stream::new(1, lp as u64)).collect();
        // Times are stored as the bits of an `f64`. They are never negative, so the bits sort in
        // the same order as the values.
        let after = |now: f64, stream: &mut Stream| {
            let exponential = -(1.0 - stream.random::<f64>()).ln();
            (now + self.lookahead + (1.0 - self.lookahead) * exponential).to_bits()
        };
        let mut heap = BinaryHeap::new();
        for (lp, stream) in streams.iter_mut().enumerate() {
            heap.extend((0..self.start_events).map(|_| Reverse((after(0.0, stream), lp))));
        }

        let (started, mut events) = (Instant::now(), 0u64);
        while let Some(Reverse((time, lp))) =
            heap.pop().filter(|next| next.0.0 < self.end.to_bits())
        {
            let stream = &mut streams[lp];
            let is_remote = stream.random::<f64>() < self.remote;
            let to = if is_remote { stream.random_range(0..self.lps) } else { lp };
            heap.push(Reverse((after(f64::from_bits(time), stream), to)));
            events += 1;
        }
        events as f64 / started.elapsed().as_secs_f64()
    }
}
