//! The atomics and waits that the lock-free protocols use, swapped for loom's under `--cfg loom`.

#[cfg(loom)]
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU64, Ordering};
#[cfg(not(loom))]
pub(crate) use std::sync::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Locks `mutex` even if a worker panicked while holding it; that panic is reported by itself.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One wait: it spins briefly, then yields, then sleeps.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    waits: u32,
    spins: u32,
}

impl Patience {
    const GLANCES: u32 = 32;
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
        for _ in 0..Self::GLANCES {
            if self.waits >= self.spins {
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
        } else if self.waits <= self.spins {
            std::hint::spin_loop();
        } else if self.waits <= self.spins + Self::YIELDS {
            std::thread::yield_now();
        } else {
            std::thread::sleep(Self::NAP);
        }
    }
}
