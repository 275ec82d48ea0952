//! This module defines how a thread waits for another, when it has to poll for a condition.
//!
//! A [`Backoff`] first spins, which reacts soonest. If the wait goes on, it yields the CPU, and in
//! the end it sleeps. On an emulated machine and under loom, it lets another worker run instead.

use std::time::Duration;

use super::emulator;
use super::emulator::is_emulated;

/// The state of one polling loop. Call [`wait`](Self::wait) each time that the condition is still
/// false.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    /// The number of waits since the last reset.
    waits: u32,
    /// The number of waits that spin, before the waits begin to yield.
    spins: u32,
}

impl Backoff {
    /// The greatest number of spins in one call of [`watch`](Self::watch).
    const SPINS_PER_WATCH: u32 = 32;
    /// The number of waits that yield, before the waits begin to sleep.
    const YIELDS: u32 = 2000;
    /// The length of each sleep.
    const NAP: Duration = Duration::from_micros(100);

    /// Creates a backoff. Pass `crowded` if threads may have to share CPUs. The backoff then never
    /// spins, because the awaited thread may need this CPU.
    pub fn new(crowded: bool) -> Self {
        Self { waits: 0, spins: if crowded { 0 } else { 500 } }
    }

    /// Starts again from the shortest kind of wait. Call it after making progress.
    pub fn reset(&mut self) {
        self.waits = 0;
    }

    /// Like [`wait`](Self::wait), but spins several times and returns as soon as `has_news` is
    /// true. Polling only `has_news` notices a change sooner than going round the caller's whole
    /// loop would.
    #[inline]
    pub fn watch(&mut self, has_news: impl Fn() -> bool) {
        for _ in 0..Self::SPINS_PER_WATCH {
            if self.waits >= self.spins || is_emulated() {
                return self.wait();
            } else if has_news() {
                return;
            }
            self.waits += 1;
            std::hint::spin_loop();
        }
    }

    /// Spins, yields or sleeps once, depending on how long the wait has lasted.
    pub fn wait(&mut self) {
        self.waits = self.waits.saturating_add(1);
        if cfg!(loom) {
            #[cfg(loom)]
            loom::thread::yield_now();
        } else if is_emulated() {
            emulator::wait();
        } else if self.waits <= self.spins {
            std::hint::spin_loop();
        } else if self.waits <= self.spins + Self::YIELDS {
            std::thread::yield_now();
        } else {
            std::thread::sleep(Self::NAP);
        }
    }
}
