//! PHOLD as a textbook would have it: one binary heap of times and LPs, and nothing else.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use rand::RngExt;
use warpline::Stream;

#[derive(Clone, Copy)]
pub struct Shape {
    pub lps: usize,
    pub start_events: u64,
    pub remote: f64,
    pub lookahead: f64,
    pub end: f64,
}

impl Shape {
    /// Events per second.
    pub fn plain_rate(self) -> f64 {
        let mut streams: Vec<_> = (0..self.lps).map(|lp| Stream::new(1, lp as u64)).collect();
        // Times are kept as their bits, which order as they do.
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
