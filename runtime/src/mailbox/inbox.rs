//! A many-producer stack of parcels that its owner empties in one swap.
//!
//! A parcel is visible as soon as its push succeeds, so a stalled sender hides nobody's mail; GVT
//! relies on that. Nothing is ever popped singly, so there is no ABA problem.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::AtomicUsize;

use super::Colour;
use crate::machine::{AtomicPtr, Line, Ordering, Span};
use crate::placement::cache::{LINE, prefetch};

/// This much of a parcel is fetched from the sender's cache at once, rather than line by line.
const PREFETCHED_LINES: usize = 24;

#[repr(C)]
pub(super) struct Parcel<T> {
    pub messages: Vec<T>,
    pub colour: Colour,
    /// An empty parcel that the sender can spare.
    pub gift: Option<Box<Parcel<T>>>,
    older: AtomicPtr<Parcel<T>>,
    header: Span,
    pub contents: Span,
    /// Keeps two parcels off one cache line. Alignment would too, but is slow to allocate.
    padding: [u8; 64],
}

impl<T> Parcel<T> {
    pub fn empty() -> Box<Self> {
        let older = AtomicPtr::new(ptr::null_mut());
        Box::new(Self {
            messages: Vec::with_capacity(4),
            colour: Colour::default(),
            gift: None,
            older,
            header: Span::default(),
            contents: Span::default(),
            padding: [0; 64],
        })
    }
}

pub(super) struct Inbox<T>(Line<Top<T>>);

struct Top<T> {
    newest: AtomicPtr<Parcel<T>>,
    /// Where the last parcel's messages are, so that they can be fetched with it instead of after it.
    /// It is only ever a hint.
    contents: [AtomicUsize; 2],
    /// Like a mutex, an inbox moves `T`s between threads, so it is `Sync` only if they are `Send`.
    owns: PhantomData<std::sync::Mutex<T>>,
}

impl<T> Inbox<T> {
    pub fn new() -> Self {
        Self(Line::new(Top {
            newest: AtomicPtr::new(ptr::null_mut()),
            contents: Default::default(),
            owns: PhantomData,
        }))
    }

    #[inline]
    pub fn prefetch(&self) {
        self.0.prefetch();
    }

    pub fn push(&self, parcel: Box<Parcel<T>>) {
        let messages = parcel.messages.as_ptr_range();
        parcel.contents.write(|| size_of_val(&parcel.messages[..]));
        parcel.header.write(|| LINE);
        let mut top = self.0.update();
        top.contents[0].store(messages.start.addr(), Ordering::Relaxed);
        top.contents[1].store(messages.end.addr(), Ordering::Relaxed);
        let parcel = Box::into_raw(parcel);
        // Guessing that the inbox is empty fetches its cache line once rather than twice.
        let mut older = ptr::null_mut();
        loop {
            // SAFETY: `parcel` came from a box, and no other thread sees it until the exchange succeeds.
            unsafe { &*parcel }.older.store(older, Ordering::Relaxed);
            // Release pairs with the Acquire in `take_all`, and publishes the parcel's contents.
            match top.newest.compare_exchange(older, parcel, Ordering::Release, Ordering::Relaxed) {
                Ok(_) => return,
                Err(newest) => (older, top) = (newest, self.0.update()),
            }
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.read().newest.load(Ordering::Relaxed).is_null()
    }

    /// Appends every parcel to `parcels`, newest first.
    #[inline]
    #[allow(clippy::vec_box, reason = "the boxes are reused")]
    pub fn take_all(&self, parcels: &mut Vec<Box<Parcel<T>>>) {
        let top = self.0.read();
        let newest = top.newest.load(Ordering::Acquire);
        if newest.is_null() {
            return;
        }
        prefetch(newest);
        let [start, end] = top.contents.each_ref().map(|address| address.load(Ordering::Relaxed));
        let lines = (start / LINE..end.div_ceil(LINE)).take(PREFETCHED_LINES);
        lines.for_each(|line| prefetch(ptr::without_provenance::<u8>(line * LINE)));
        // SAFETY: a parcel stays in the stack, unchanged, until its owner takes it below.
        let first = unsafe { &*newest };
        first.header.prefetch(|| LINE);
        first.contents.prefetch(|| size_of_val(&first.messages[..]).min(PREFETCHED_LINES * LINE));
        let mut next = self.0.update().newest.swap(ptr::null_mut(), Ordering::Acquire);
        while !next.is_null() {
            // SAFETY: every pointer in the chain came from `Box::into_raw` in `push`, and the swap
            // gave the whole chain to this call alone.
            let parcel = unsafe { Box::from_raw(next) };
            parcel.header.read(|| LINE);
            next = parcel.older.load(Ordering::Relaxed);
            parcels.push(parcel);
        }
    }
}

impl<T> Drop for Inbox<T> {
    fn drop(&mut self) {
        let mut next = self.0.get_mut().newest.load(Ordering::Relaxed);
        while !next.is_null() {
            // SAFETY: as in `take_all`, and nobody else has the inbox.
            next = unsafe { Box::from_raw(next) }.older.load(Ordering::Relaxed);
        }
    }
}
