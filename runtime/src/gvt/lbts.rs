//! A lower bound on the timestamp of every event still to be executed (LBTS), renewed between rounds.
//!
//! It is a GVT without the bookkeeping, and costs about one cache line's transfer. So the optimism
//! window and the safe events can follow the slowest worker closely while rounds stay rare.
//!
//! Each worker contributes the least of its pending events and of all that it has sent since its last
//! contribution. Before that it must have posted its mail, and emptied its inbox since the last
//! exchange ended. Mail sent before the last contribution is then among somebody's pending events.
//!
//! The minimum spreads by dissemination: in stage `s` each worker reads those 1, 2 and 3 times `4^s`
//! places before it. Nobody waits, and each takes O(log workers) steps.

use crate::event::Key;
use crate::machine::{AtomicU64, Line, Ordering, Padded};

/// Three lines arrive as soon as one does. Under loom, three threads make two stages.
const RADIX: usize = if cfg!(loom) { 2 } else { 4 };

/// A worker's value at one stage. It can be one exchange ahead of its reader but not two, since no
/// exchange ends before all have begun it. So odd and even exchanges have a half each.
struct StageValue([StageHalf; 2]);

struct StageHalf {
    exchange: AtomicU64,
    key: [AtomicU64; 3],
}

pub(crate) struct LbtsExchange {
    /// By stage, and then by worker.
    values: Box<[Padded<StageValue>]>,
    workers: usize,
}

impl LbtsExchange {
    pub fn stages(workers: usize) -> usize {
        workers.next_power_of_two().ilog2().div_ceil(RADIX.ilog2()) as usize
    }

    pub fn new(workers: usize) -> Self {
        let half = |_| StageHalf { exchange: AtomicU64::new(0), key: [0; 3].map(AtomicU64::new) };
        let count = workers * Self::stages(workers);
        let values = (0..count).map(|_| Line::padded(StageValue([(); 2].map(half)))).collect();
        Self { values, workers }
    }

    pub fn member(&self, worker: usize) -> LbtsMember<'_> {
        let stage = |(stage, values): (usize, _)| {
            let values: &[Padded<StageValue>] = values;
            let backs = (1..RADIX).map(|steps| steps * RADIX.pow(stage as u32));
            let sources = backs
                .take_while(|&back| back < self.workers)
                .map(|back| &*values[(worker + self.workers - back) % self.workers]);
            Stage { own: &values[worker], sources: sources.collect() }
        };
        let stages = self.values.chunks(self.workers).enumerate().map(stage).collect();
        LbtsMember { stages, exchange: 0, open: None, stage: 0, least: Key::NEVER }
    }
}

struct Stage<'a> {
    own: &'a Line<StageValue>,
    sources: Box<[&'a Line<StageValue>]>,
}

/// One worker's part in the exchanges.
pub(crate) struct LbtsMember<'a> {
    stages: Box<[Stage<'a>]>,
    exchange: u64,
    /// The worker's contribution, until the exchange has ended for it.
    open: Option<Key>,
    stage: usize,
    least: Key,
}

impl<'a> LbtsMember<'a> {
    /// What the worker has contributed to an exchange that has not ended.
    #[inline]
    pub fn promise(&self) -> Option<Key> {
        self.open
    }

    /// Begins the next exchange.
    #[inline]
    pub fn contribute(&mut self, least: Key) {
        self.exchange += 1;
        (self.open, self.least) = (Some(least), least);
        self.publish();
    }

    /// Returns the bound, once, when the exchange has ended.
    #[inline(always)]
    pub fn poll(&mut self) -> Option<Key> {
        self.open?;
        while let Some(stage) = self.stages.get(self.stage) {
            if stage.sources.len() > 1 {
                self.prefetch();
            }
            if !self.has_news() {
                return None;
            }
            for value in &stage.sources {
                let half = self.half(value.read());
                let key =
                    Key::from_fields(half.key.each_ref().map(|word| word.load(Ordering::Relaxed)));
                self.least = self.least.min(key);
            }
            self.stage += 1;
            self.publish();
        }
        (self.open, self.stage) = (None, 0);
        Some(self.least)
    }

    /// Whether a poll would get any further.
    #[inline(always)]
    pub fn has_news(&self) -> bool {
        // Pairs with the Release in `publish`. The chain of them shows all mail posted before any
        // worker's contribution.
        self.sources()
            .iter()
            .all(|value| self.half(value.read()).exchange.load(Ordering::Acquire) == self.exchange)
    }

    /// Starts fetching what the next poll will read.
    #[inline(always)]
    pub fn prefetch(&self) {
        self.sources().iter().for_each(|value| value.prefetch());
    }

    #[inline(always)]
    fn sources(&self) -> &[&'a Line<StageValue>] {
        self.stages.get(self.stage).map_or(&[], |stage| &stage.sources)
    }

    #[inline(always)]
    fn half(&self, value: &'a StageValue) -> &'a StageHalf {
        &value.0[self.exchange as usize % 2]
    }

    #[inline(always)]
    fn publish(&self) {
        if let Some(stage) = self.stages.get(self.stage) {
            let half = self.half(stage.own.write());
            let words = half.key.iter().zip(self.least.fields());
            words.for_each(|(word, value)| word.store(value, Ordering::Relaxed));
            half.exchange.store(self.exchange, Ordering::Release);
        }
    }
}
