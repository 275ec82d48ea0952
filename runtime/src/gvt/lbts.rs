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
struct Notice([Half; 2]);

struct Half {
    exchange: AtomicU64,
    key: [AtomicU64; 3],
}

pub(crate) struct Lbts {
    /// By stage, and then by worker.
    notices: Box<[Padded<Notice>]>,
    workers: usize,
}

impl Lbts {
    pub fn stages(workers: usize) -> usize {
        workers.next_power_of_two().ilog2().div_ceil(RADIX.ilog2()) as usize
    }

    pub fn new(workers: usize) -> Self {
        let half = |_| Half { exchange: AtomicU64::new(0), key: [0; 3].map(AtomicU64::new) };
        let count = workers * Self::stages(workers);
        let notices = (0..count).map(|_| Line::padded(Notice([(); 2].map(half)))).collect();
        Self { notices, workers }
    }

    pub fn member(&self, worker: usize) -> LbtsMember<'_> {
        LbtsMember { lbts: self, worker, exchange: 0, open: None, stage: 0, least: Key::NEVER }
    }
}

/// One worker's part in the exchanges.
pub(crate) struct LbtsMember<'a> {
    lbts: &'a Lbts,
    worker: usize,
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
    #[inline]
    pub fn poll(&mut self) -> Option<Key> {
        self.open?;
        while self.own_notice().is_some() {
            if self.lbts.workers > 2 {
                self.prefetch();
            }
            if !self.has_news() {
                return None;
            }
            for notice in self.sources() {
                let half = self.half(notice.read());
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
    #[inline]
    pub fn has_news(&self) -> bool {
        // Pairs with the Release in `publish`. The chain of them shows all mail posted before any
        // worker's contribution.
        self.sources().all(|notice| {
            self.half(notice.read()).exchange.load(Ordering::Acquire) == self.exchange
        })
    }

    /// Starts fetching what the next poll will read.
    #[inline]
    pub fn prefetch(&self) {
        self.sources().for_each(Line::prefetch);
    }

    #[inline]
    fn sources(&self) -> impl Iterator<Item = &'a Line<Notice>> + use<'a> {
        let (Lbts { notices, workers }, worker, stage) = (self.lbts, self.worker, self.stage);
        let step = 1 << (stage as u32 * RADIX.ilog2());
        let backs =
            (1..RADIX).map(move |steps| steps * step).take_while(move |back| back < workers);
        backs.map(move |back| {
            let source = if back <= worker { worker - back } else { worker + workers - back };
            &*notices[stage * workers + source]
        })
    }

    /// `None` after the last stage.
    #[inline]
    fn own_notice(&self) -> Option<&'a Line<Notice>> {
        Some(self.lbts.notices.get(self.stage * self.lbts.workers + self.worker)?)
    }

    #[inline]
    fn half(&self, notice: &'a Notice) -> &'a Half {
        &notice.0[self.exchange as usize % 2]
    }

    #[inline]
    fn publish(&self) {
        if let Some(notice) = self.own_notice() {
            let half = self.half(notice.write());
            let words = half.key.iter().zip(self.least.fields());
            words.for_each(|(word, value)| word.store(value, Ordering::Relaxed));
            half.exchange.store(self.exchange, Ordering::Release);
        }
    }
}
