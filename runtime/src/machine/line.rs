//! Memory that workers share. Each access says what it is, so that an emulated machine can charge for it.

use std::sync::atomic::{AtomicU32, Ordering};

use crossbeam::utils::CachePadded;

use super::caches::{Access, LineId};
use super::emulator;
use super::emulator::is_emulated;
use crate::platform::cache;

/// A value on cache lines of its own.
pub(crate) type Padded<T> = CachePadded<Line<T>>;

/// A value that moves between caches as one, however many lines it has.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Line<T> {
    value: T,
    span: Span,
}

impl<T> Line<T> {
    pub fn new(value: T) -> Self {
        Self { value, span: Span::default() }
    }

    pub fn padded(value: T) -> Padded<T> {
        CachePadded::new(Self::new(value))
    }

    pub fn into_inner(self) -> T {
        self.value
    }

    /// For loads.
    #[inline(always)]
    pub fn read(&self) -> &T {
        self.span.read(|| size_of::<T>());
        &self.value
    }

    /// For plain stores.
    #[inline(always)]
    pub fn write(&self) -> &T {
        self.span.write(|| size_of::<T>());
        &self.value
    }

    /// For read-modify-writes, and locks.
    #[inline(always)]
    pub fn update(&self) -> &T {
        self.span.touch(Access::Update, || size_of::<T>());
        &self.value
    }

    /// Starts fetching it for a [`read`](Self::read).
    #[inline(always)]
    pub fn prefetch(&self) {
        self.span.prefetch(|| size_of::<T>());
        self.lines().for_each(cache::prefetch);
    }

    /// Starts fetching it for a [`write`](Self::write) or an [`update`](Self::update).
    #[inline(always)]
    pub fn prefetch_to_write(&self) {
        self.span.touch(Access::PrefetchToWrite, || size_of::<T>());
        self.lines().for_each(cache::prefetch_to_write);
    }

    #[inline(always)]
    fn lines(&self) -> impl Iterator<Item = *const u8> {
        let start = std::ptr::from_ref(&self.value).cast::<u8>();
        (0..size_of::<T>()).step_by(cache::LINE).map(move |offset| start.wrapping_add(offset))
    }
}

/// The same for memory that changes hands, and whose size varies. It has only the charges.
#[derive(Default)]
pub(crate) struct Span(AtomicU32);

impl Span {
    #[inline(always)]
    pub fn read(&self, bytes: impl FnOnce() -> usize) {
        self.touch(Access::Read, bytes);
    }

    #[inline(always)]
    pub fn write(&self, bytes: impl FnOnce() -> usize) {
        self.touch(Access::Write, bytes);
    }

    #[inline(always)]
    pub fn prefetch(&self, bytes: impl FnOnce() -> usize) {
        self.touch(Access::Prefetch, bytes);
    }

    #[inline(always)]
    fn touch(&self, access: Access, bytes: impl FnOnce() -> usize) {
        if is_emulated() {
            self.touch_emulated(access, bytes().div_ceil(cache::LINE));
        }
    }

    /// It is named at its first use, and never by its address, which differs from run to run.
    #[cold]
    fn touch_emulated(&self, access: Access, lines: usize) {
        let id = emulator::line(self.id());
        self.0.store(id.get(), Ordering::Relaxed);
        emulator::touch(id, access, lines);
    }

    fn id(&self) -> Option<LineId> {
        LineId::new(self.0.load(Ordering::Relaxed))
    }
}

impl Drop for Span {
    #[inline]
    fn drop(&mut self) {
        if is_emulated() {
            self.id().into_iter().for_each(emulator::free_line);
        }
    }
}
