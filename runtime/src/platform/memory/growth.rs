//! Lets the engines' buffers grow only into memory that is there.
//!
//! A vector that doubles, or a million tied events being sorted, can take in one step far more than
//! the objects that the memory limit counts. Each thread may take a little unchecked. For more it
//! measures the room, and unwinds with [`Error::Memory`] rather than leave less than a margin.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::sync::Mutex;

use super::BEARABLE_SHARE;
use super::MemoryPlan;
use super::usage::FreeMemory;
use crate::base::lock;
use crate::error::Error;
use crate::settings::ByteSize;

#[derive(Clone, Copy)]
struct Credit {
    /// What the thread may still take unchecked, and what it may after each check.
    unchecked: u64,
    top_up: u64,
    /// The room at the start, and the part of it that must stay free.
    room: u64,
    margin: u64,
}

const UNLIMITED: Credit = Credit { unchecked: u64::MAX, top_up: u64::MAX, room: 0, margin: 0 };

thread_local!(static CREDIT: Cell<Credit> = const { Cell::new(UNLIMITED) });

/// Keeps two threads from both taking the last of the room.
static CHECKING: Mutex<()> = Mutex::new(());

/// Holds the calling thread to its part of a provision, until it is dropped.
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

/// Runs `allocate`, which takes about `bytes`, if they can be had.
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

/// The same, but it unwinds with the error.
pub(crate) fn take<T>(bytes: usize, allocate: impl FnOnce() -> T) -> T {
    or_unwind(try_take(bytes, allocate))
}

/// Unwinds with the error unless there is room for the values in so many encoded `bytes`. `serde` allocates them,
/// and would abort. A vector of bytes takes up to twice its encoding while it doubles.
pub(crate) fn expect_decoding(bytes: usize) {
    take(2 * bytes, || ());
}

pub(crate) fn or_unwind<T>(result: Result<T, Error>) -> T {
    result.unwrap_or_else(|error| resume_unwind(Box::new(error)))
}

pub(crate) fn filled<T: Clone>(item: T, count: usize) -> Vec<T> {
    take(count * size_of::<T>(), || vec![item; count])
}

/// Like [`Vec::reserve`], but it unwinds with an error where that would abort.
#[inline(always)]
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) {
    if items.capacity() - items.len() < more {
        grow(items, more);
    }
}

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

/// Doubles the capacity, or makes do with an eighth more.
pub(crate) fn try_grow<T>(items: &mut Vec<T>, more: usize) -> Result<(), Error> {
    let len = items.len();
    try_reserve_exact(items, more.max(len).max(4))
        .or_else(|_| try_reserve_exact(items, more.max(len / 8)))
}

pub(crate) fn try_reserve_exact<T>(items: &mut Vec<T>, more: usize) -> Result<(), Error> {
    let bytes = more.saturating_sub(items.capacity() - items.len()).saturating_mul(size_of::<T>());
    try_take(bytes, || items.try_reserve_exact(more))?
        .map_err(|_| CREDIT.get().refusal(bytes as u64, 0))
}

impl Credit {
    #[cold]
    fn check(&self, bytes: u64) -> Result<(), Error> {
        match FreeMemory::measure().bytes() {
            Some(left) if bytes.saturating_add(self.margin) > left => {
                Err(self.refusal(bytes, left))
            }
            _ => Ok(()),
        }
    }

    fn refusal(&self, bytes: u64, left: u64) -> Error {
        let taken = self.room.saturating_sub(left);
        let [needed, limit] =
            [taken.saturating_add(bytes), (taken + left).saturating_sub(self.margin)];
        let (taken, bytes) = (ByteSize::new(taken), ByteSize::new(bytes));
        Error::memory(ByteSize::new(needed), ByteSize::new(limit)).holding(format!(
            "The process has grown by {taken}, and has no room for a further buffer of {bytes}. \
             Give it more memory, or make the model or its events smaller."
        ))
    }
}
