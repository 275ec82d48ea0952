//! Checks that memory is free before the engines' buffers grow into it.
//!
//! A vector that doubles, or a sort of a million tied events, can take far more in one step than
//! the objects that the memory limit counts. A failed allocation would abort the process.
//!
//! Measuring the room is slow, so each thread has a *credit*: some bytes that it may allocate
//! unchecked. When the credit runs out, the thread measures the room. If the allocation would leave
//! less than a *margin* free, the thread fails with [`Error::Memory`]. Functions whose names begin
//! with `try_` return that error, and the others unwind with it.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::Mutex;

use super::BEARABLE_SHARE;
use super::MemoryPlan;
use super::usage::FreeMemory;
use crate::base::lock;
use crate::error::Error;
use crate::settings::ByteSize;

/// One thread's credit, and the figures that it needs for a check. All are in bytes.
#[derive(Clone, Copy)]
struct Credit {
    /// What the thread may still allocate before its next check.
    unchecked: u64,
    /// What `unchecked` is reset to after a check. The credits of all threads add up to half the
    /// margin.
    top_up: u64,
    /// The room at the start of the run.
    room: u64,
    /// The part of the room that must stay free.
    margin: u64,
}

/// The credit of a thread that has no [`AllocationGuard`], or whose room is not known.
const UNLIMITED: Credit = Credit { unchecked: u64::MAX, top_up: u64::MAX, room: 0, margin: 0 };

thread_local!(static CREDIT: Cell<Credit> = const { Cell::new(UNLIMITED) });

/// A thread holds this lock from its check until it has allocated, so that two threads cannot both
/// take the last of the room.
static CHECKING: Mutex<()> = Mutex::new(());

/// Gives the current thread the credit that a [`MemoryPlan`] allows. The guard holds the thread's
/// previous credit, and restores it when it is dropped.
pub(crate) struct AllocationGuard(Credit);

impl AllocationGuard {
    pub fn new(memory_plan: &MemoryPlan) -> Self {
        let credit =
            memory_plan.before.less(memory_plan.overhead()).bytes().map_or(UNLIMITED, |room| {
                let margin = (room as f64 * (1.0 - BEARABLE_SHARE)) as u64;
                let top_up = margin / 2 / memory_plan.threads;
                Credit { unchecked: top_up, top_up, room, margin }
            });
        Self(CREDIT.replace(credit))
    }
}

impl Drop for AllocationGuard {
    fn drop(&mut self) {
        CREDIT.set(self.0);
    }
}

/// Calls `allocate`, which allocates about `bytes`, or returns an error if there is no room for
/// them.
pub(crate) fn try_take<T>(bytes: usize, allocate: impl FnOnce() -> T) -> Result<T, Error> {
    let (credit, bytes) = (CREDIT.get(), bytes as u64);
    if let Some(unchecked) = credit.unchecked.checked_sub(bytes) {
        CREDIT.set(Credit { unchecked, ..credit });
        return Ok(allocate());
    }
    let _alone = lock(&CHECKING);
    credit.check(bytes)?;
    CREDIT.set(Credit { unchecked: credit.top_up, ..credit });
    Ok(allocate())
}

/// Like [`try_take`], but unwinds with the error.
pub(crate) fn take<T>(bytes: usize, allocate: impl FnOnce() -> T) -> T {
    or_unwind(try_take(bytes, allocate))
}

/// Unwinds with an error unless there is room to decode an encoding of `bytes` bytes.
///
/// The check must come first, because `serde` allocates the values itself and would abort. It asks
/// for twice the size, which is what a vector of bytes can take while it doubles.
pub(crate) fn expect_decoding(bytes: usize) {
    take(2 * bytes, || ());
}

/// Returns the value, or unwinds with the error as the payload. The panic hook does not run.
pub(crate) fn or_unwind<T>(result: Result<T, Error>) -> T {
    result.unwrap_or_else(|error| resume_unwind(Box::new(error)))
}

/// Like `vec![item; count]`, but unwinds with an error if there is no room.
pub(crate) fn filled<T: Clone>(item: T, count: usize) -> Vec<T> {
    take(count * size_of::<T>(), || vec![item; count])
}

/// Like [`Vec::reserve`], but unwinds with an error if there is no room.
#[inline(always)]
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) {
    if items.capacity() - items.len() < more {
        grow(items, more);
    }
}

/// Like [`Vec::push`], but unwinds with an error if there is no room.
#[inline(always)]
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) {
    reserve(items, 1);
    items.push(item);
}

#[cold]
#[inline(never)]
fn grow<T>(items: &mut Vec<T>, more: usize) {
    or_unwind(try_grow(items, more));
}

/// Reserves space for at least `more` further items. It tries to double the vector, and if that
/// does not fit, to add an eighth.
pub(crate) fn try_grow<T>(items: &mut Vec<T>, more: usize) -> Result<(), Error> {
    let len = items.len();
    try_reserve_exact(items, more.max(len).max(4))
        .or_else(|_| try_reserve_exact(items, more.max(len / 8)))
}

/// Like [`Vec::try_reserve_exact`], but checks the room first.
pub(crate) fn try_reserve_exact<T>(items: &mut Vec<T>, more: usize) -> Result<(), Error> {
    let bytes = more.saturating_sub(items.capacity() - items.len()).saturating_mul(size_of::<T>());
    try_take(bytes, || items.try_reserve_exact(more))?
        .map_err(|_| CREDIT.get().refusal(bytes as u64, 0))
}

impl Credit {
    /// Measures the room, and fails if allocating `bytes` would leave less than the margin.
    #[cold]
    fn check(&self, bytes: u64) -> Result<(), Error> {
        match FreeMemory::measure().bytes() {
            Some(left) if bytes.saturating_add(self.margin) > left => {
                Err(self.refusal(bytes, left))
            }
            _ => Ok(()),
        }
    }

    /// Builds the error for an allocation of `bytes` that was refused when the room was down to
    /// `left`.
    fn refusal(&self, bytes: u64, left: u64) -> Error {
        let taken = self.room.saturating_sub(left);
        let [needed, limit] =
            [taken.saturating_add(bytes), (taken + left).saturating_sub(self.margin)];
        let (taken, bytes) = (ByteSize::new(taken), ByteSize::new(bytes));
        Error::memory(ByteSize::new(needed), ByteSize::new(limit)).with_explanation(format!(
            "The process has grown by {taken}, and has no room for a further buffer of {bytes}. \
             Give it more memory, or make the model or its events smaller."
        ))
    }
}
