//! Waiting for another worker.

use std::time::Duration;

use super::emulator;
use super::emulator::is_emulated;

/// One wait: it spins briefly, then yields, then sleeps.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    waits: u32,
    spins: u32,
}

impl Backoff {
    const SPINS_PER_WATCH: u32 = 32;
    const YIELDS: u32 = 2000;
    const NAP: Duration = Duration::from_micros(100);

    /// On a `crowded` machine the awaited worker may need this CPU, so spinning only delays it.
    pub fn new(crowded: bool) -> Self {
        Self { waits: 0, spins: if crowded { 0 } else { 500 } }
    }

    pub fn reset(&mut self) {
        self.waits = 0;
    }

    /// A wait that looks only for news while it spins, and so sees it sooner than the caller's
    /// whole loop would.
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
