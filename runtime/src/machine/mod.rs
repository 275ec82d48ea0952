//! What a worker runs on: its clock, its waits, and the cache lines that it shares. The machine is the
//! real one, or an [emulated](emulator) one, and under `--cfg loom` the atomics are loom's.
//!
//! The engines are the same code on either. They are charged for their work once a batch, and for shared
//! memory by the only type that gives access to it, [`Line`]. On the real machine each charge is one test
//! of a thread-local flag.

mod backoff;
mod caches;
mod coroutines;
mod emulator;
mod line;
pub(crate) mod measure;
pub(crate) mod planted_bugs;
mod run;

#[cfg(not(loom))]
pub(crate) use std::sync::atomic::{
    AtomicBool, AtomicI64, AtomicPtr, AtomicU32, AtomicU64, Ordering,
};
use std::time::Instant;

pub(crate) use backoff::Backoff;
pub(crate) use coroutines::on_stack;
pub(crate) use emulator::{Work, is_emulated};
pub(crate) use line::{Line, Padded, Span};
#[cfg(loom)]
pub(crate) use loom::cell::UnsafeCell;
#[cfg(loom)]
pub(crate) use loom::sync::atomic::{
    AtomicBool, AtomicI64, AtomicPtr, AtomicU32, AtomicU64, Ordering,
};
pub(crate) use planted_bugs::PlantedBug;
pub(crate) use run::{UsedLines, run_emulated};

/// The standard cell, with the methods of loom's.
#[cfg(not(loom))]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(loom))]
impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    #[inline(always)]
    pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    #[inline(always)]
    pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// The worker's own clock.
#[inline]
pub(crate) fn now() -> Instant {
    if is_emulated() { emulator::now() } else { Instant::now() }
}

/// Lets the time for `work` pass on an emulated machine, and returns those nanoseconds.
#[inline(always)]
pub(crate) fn charge(work: impl FnOnce() -> Work) -> u64 {
    if is_emulated() { emulator::charge(work()) } else { 0 }
}
