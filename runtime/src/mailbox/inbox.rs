//! One worker's inbox, which any worker may post to: a ring for single messages, and a stack for parcels.
//!
//! With many workers a sender has a message or two for each, and they go into the ring's slots, which the
//! owner fetches together. More go as one parcel, and so does what the ring has no room for.
//!
//! GVT relies on two things. *A stalled sender hides nobody's mail:* a parcel is visible once its push
//! succeeds, and the owner reads past a slot that is reserved and not yet filled. *What the owner has
//! taken is a prefix of each sender's mail,* though in no order. For that it looks at the stack both
//! before and after the ring's tail, and at the slots from the newest back.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{MaybeUninit, offset_of};
use std::ops::Range;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::traffic::Colour;
use crate::machine::{
    AtomicPtr, AtomicU32, AtomicU64, Line, Ordering, Padded, PlantedBug, Span, UnsafeCell,
};
use crate::platform::{LINE, prefetch_to_write};

/// This much of a parcel is fetched from the sender's cache at once, rather than line by line.
const PREFETCHED_LINES: usize = 24;

#[repr(C)]
pub(super) struct Parcel<T> {
    pub messages: Vec<T>,
    pub to: u32,
    pub colour: Colour,
    /// An empty parcel that the sender can spare.
    pub donated: Option<Box<Parcel<T>>>,
    older: AtomicPtr<Parcel<T>>,
    header: Span,
    pub contents: Span,
    /// Keeps two parcels off one cache line. Alignment would too, but is slow to allocate.
    padding: [u8; LINE],
}

impl<T> Parcel<T> {
    pub fn empty() -> Box<Self> {
        Box::new(Self {
            messages: Vec::with_capacity(4),
            to: 0,
            colour: Colour::default(),
            donated: None,
            older: AtomicPtr::new(ptr::null_mut()),
            header: Span::default(),
            contents: Span::default(),
            padding: [0; LINE],
        })
    }
}

/// The one line that both sides poll and update.
struct Top<T> {
    newest: AtomicPtr<Parcel<T>>,
    /// Where the last parcel's messages are, so that they can be fetched with it instead of after it.
    /// It is only ever a hint.
    contents: [AtomicUsize; 2],
    /// Positions in the ring count from the start. All before `tail` are reserved, and all before `head`
    /// have been read.
    tail: AtomicU64,
    head: AtomicU64,
}

struct Slot<T> {
    message: UnsafeCell<MaybeUninit<T>>,
    /// Says for which position it was last filled, and in which colour.
    stamp: AtomicU32,
}

#[repr(align(64))]
struct Aligned<T>(Line<Slot<T>>);

fn stamp(position: u64) -> u32 {
    (position as u32).wrapping_add(1) << 1
}

/// How far the owner has read.
#[derive(Default)]
struct Cursor {
    seen: u64,
    /// The tail when the inbox was last opened.
    tail: u64,
    /// The positions before that which were not filled yet, newest first.
    gaps: Vec<u64>,
    head: u64,
}

pub(super) struct Inbox<T> {
    top: Padded<Top<T>>,
    /// None, or a power of two.
    slots: Box<[Aligned<T>]>,
    owns: PhantomData<T>,
}

// SAFETY: like a mutex, an inbox only moves `T`s between threads. A slot is written by the one sender
// that has reserved it, and read once by the one reader.
unsafe impl<T: Send> Sync for Inbox<T> {}

impl<T> Inbox<T> {
    fn new(slots: usize) -> Self {
        assert!(slots == 0 || slots.is_power_of_two());
        let slot = |_| {
            Aligned(Line::new(Slot {
                message: UnsafeCell::new(MaybeUninit::uninit()),
                stamp: AtomicU32::new(0),
            }))
        };
        let (newest, [tail, head]) = (AtomicPtr::new(ptr::null_mut()), [0; 2].map(AtomicU64::new));
        Self {
            top: Line::padded(Top { newest, contents: Default::default(), tail, head }),
            slots: (0..slots).map(slot).collect(),
            owns: PhantomData,
        }
    }

    #[inline]
    pub fn prefetch_for_post(&self) {
        self.top.prefetch_to_write();
    }

    #[inline]
    fn slot(&self, position: u64) -> &Line<Slot<T>> {
        &self.slots[position as usize & (self.slots.len() - 1)].0
    }

    /// Reserves so many slots, if they are free, and starts fetching them.
    pub fn reserve(&self, count: usize) -> Option<Reserved> {
        loop {
            let top = self.top.update();
            // Pairs with the Release in `take_singles`: the owner has done with the slots before this.
            let head = top.head.load(Ordering::Acquire);
            let tail = top.tail.load(Ordering::Relaxed);
            let end = tail + count as u64;
            if end > head + self.slots.len() as u64 {
                return None;
            }
            // Release shows the sender's earlier parcels to an owner who sees this tail.
            if top.tail.compare_exchange(tail, end, Ordering::Release, Ordering::Relaxed).is_ok() {
                (tail..end).for_each(|position| self.slot(position).prefetch_to_write());
                return Some(Reserved { inbox: ptr::from_ref(self).addr(), positions: tail..end });
            }
        }
    }

    pub fn push(&self, parcel: Box<Parcel<T>>) {
        parcel.contents.write(|| size_of_val(&parcel.messages[..]));
        parcel.header.write(|| LINE);
        let (mut top, messages) = (self.top.update(), parcel.messages.as_ptr_range());
        top.contents[0].store(messages.start.addr(), Ordering::Relaxed);
        top.contents[1].store(messages.end.addr(), Ordering::Relaxed);
        let parcel = Box::into_raw(parcel);
        // Guessing that the stack is empty fetches its cache line once rather than twice. Nothing is ever
        // popped singly, so there is no ABA problem.
        let mut older = ptr::null_mut();
        loop {
            // SAFETY: `parcel` came from a box, and no other thread sees it until the exchange succeeds.
            unsafe { &*parcel }.older.store(older, Ordering::Relaxed);
            // Release pairs with the Acquire in `empty_stack`, and publishes the parcel's contents.
            match top.newest.compare_exchange(older, parcel, Ordering::Release, Ordering::Relaxed) {
                Ok(_) => return,
                Err(newest) => (older, top) = (newest, self.top.update()),
            }
        }
    }

    /// Takes the message at `position`, if it is there yet.
    ///
    /// # Safety
    /// The position must be reserved and not behind the head, and this must not have taken it before.
    #[inline]
    unsafe fn take(&self, position: u64) -> Option<(Colour, T)> {
        let slot = self.slot(position).read();
        // Pairs with the Release in `fill`.
        let found = slot.stamp.load(Ordering::Acquire);
        (found & !1 == stamp(position)).then(|| {
            // SAFETY: the stamp says that it is filled, and no sender has it again until the head passes.
            let message = slot.message.with(|message| unsafe { (*message).assume_init_read() });
            (Colour::from_index(found as usize & 1), message)
        })
    }
}

/// Slots of a ring that one sender has reserved, and has still to [fill](Inbox::fill).
pub(super) struct Reserved {
    /// The address of the inbox that the slots belong to.
    inbox: usize,
    positions: Range<u64>,
}

impl<T> Inbox<T> {
    /// Puts one of the `messages` into each reserved slot.
    #[inline]
    pub fn fill(&self, slots: Reserved, colour: Colour, messages: impl Iterator<Item = T>) {
        assert!(slots.inbox == ptr::from_ref(self).addr(), "the slots are another inbox's");
        for (position, message) in slots.positions.zip(messages) {
            let slot = self.slot(position).write();
            // SAFETY: the reservation is this sender's alone, and what the slot held has been read.
            slot.message.with_mut(|place| unsafe { place.write(MaybeUninit::new(message)) });
            slot.stamp.store(stamp(position) | colour.index() as u32, Ordering::Release);
        }
    }
}

/// The owner's side of an inbox. Creating a reader is the only way to create an inbox, so no inbox has two.
///
/// Dropping the reader drops the mail that has arrived. Mail that is posted later is never dropped.
pub(super) struct InboxReader<T> {
    inbox: Arc<Inbox<T>>,
    cursor: Cursor,
}

#[allow(clippy::vec_box, reason = "the boxes are reused")]
impl<T> InboxReader<T> {
    /// Creates an inbox whose ring has this number of `slots`, which must be 0 or a power of two.
    pub fn new(slots: usize) -> Self {
        Self { inbox: Arc::new(Inbox::new(slots)), cursor: Cursor::default() }
    }

    /// The inbox, for senders to post to.
    pub fn address(&self) -> Arc<Inbox<T>> {
        Arc::clone(&self.inbox)
    }

    /// Drops all the mail that has arrived.
    #[inline(never)]
    pub fn discard(&mut self) {
        self.open(&mut Vec::new());
        self.take_singles(|_, _| {});
    }

    #[inline]
    pub fn prefetch(&self) {
        self.inbox.top.prefetch();
    }

    /// It is only a hint.
    #[inline]
    pub fn has_mail(&self) -> bool {
        let top = self.inbox.top.read();
        !top.newest.load(Ordering::Relaxed).is_null()
            || self.has_singles_before(top.tail.load(Ordering::Relaxed))
    }

    #[inline]
    fn has_singles_before(&self, tail: u64) -> bool {
        tail != self.cursor.seen || !self.cursor.gaps.is_empty()
    }

    /// Appends every parcel to `parcels`, for an inbox that has no ring.
    #[inline(always)]
    pub fn take_parcels(&mut self, parcels: &mut Vec<Box<Parcel<T>>>) {
        let top = self.inbox.top.read();
        let newest = top.newest.load(Ordering::Acquire);
        if !newest.is_null() {
            self.empty_stack(top, newest, parcels);
        }
    }

    /// Appends every parcel to `parcels`, and starts fetching the slots that go with them.
    /// [`take_singles`](Self::take_singles) must come next.
    #[inline]
    pub fn open(&mut self, parcels: &mut Vec<Box<Parcel<T>>>) {
        loop {
            let top = self.inbox.top.read();
            self.cursor.tail = top.tail.load(Ordering::Acquire);
            let newest = top.newest.load(Ordering::Acquire);
            if newest.is_null() {
                break;
            }
            self.empty_stack(top, newest, parcels);
            if self.inbox.slots.is_empty() || PlantedBug::TailReadOnce.is_planted() {
                break;
            }
        }
        (self.cursor.seen..self.cursor.tail)
            .rev()
            .for_each(|position| self.inbox.slot(position).prefetch());
    }

    #[inline(always)]
    fn empty_stack(&self, top: &Top<T>, newest: *mut Parcel<T>, parcels: &mut Vec<Box<Parcel<T>>>) {
        // The owner will refill the parcel, so it takes the lines for writing at once. A parcel is not
        // aligned, so its fields may lie on two.
        prefetch_to_write(newest);
        prefetch_to_write(newest.wrapping_byte_add(offset_of!(Parcel<T>, older)));
        let [start, end] = top.contents.each_ref().map(|address| address.load(Ordering::Relaxed));
        let lines = (start / LINE..end.div_ceil(LINE)).take(PREFETCHED_LINES);
        lines.for_each(|line| prefetch_to_write(ptr::without_provenance::<u8>(line * LINE)));
        // SAFETY: a parcel stays in the stack, unchanged, until its owner takes it below.
        let first = unsafe { &*newest };
        first.header.prefetch(|| LINE);
        first.contents.prefetch(|| size_of_val(&first.messages[..]).min(PREFETCHED_LINES * LINE));
        let mut next = self.inbox.top.update().newest.swap(ptr::null_mut(), Ordering::Acquire);
        while !next.is_null() {
            // SAFETY: every pointer in the chain came from `Box::into_raw` in `push`, and the swap
            // gave the whole chain to this call alone.
            let parcel = unsafe { Box::from_raw(next) };
            parcel.header.read(|| LINE);
            next = parcel.older.load(Ordering::Relaxed);
            parcels.push(parcel);
        }
    }

    /// Hands `deliver` each message that was in the ring when the inbox was opened.
    #[inline]
    pub fn take_singles(&mut self, mut deliver: impl FnMut(Colour, T)) {
        let tail = self.cursor.tail;
        if !self.has_singles_before(tail) {
            return;
        }
        let (inbox, cursor) = (&*self.inbox, &mut self.cursor);
        let (oldest, has_bug) = (cursor.seen, PlantedBug::OldestSlotFirst.is_planted());
        let fresh = (oldest..tail).map(|at| if has_bug { at } else { tail - 1 - (at - oldest) });
        // The cursor moves first, so that a panic in `deliver` leaks the rest rather than repeat any.
        cursor.seen = tail;
        for position in fresh.chain(std::mem::take(&mut cursor.gaps)) {
            // SAFETY: only a sender's stamp makes this read anything, each position leaves the cursor
            // once, and the head stays at the oldest that is left.
            match unsafe { inbox.take(position) } {
                Some((colour, message)) => deliver(colour, message),
                None => cursor.gaps.push(position),
            }
        }
        let head = cursor.gaps.last().copied().unwrap_or(cursor.seen);
        // Each store takes the line from the senders, so it is made rarely.
        if head - cursor.head >= inbox.slots.len() as u64 / 4 {
            cursor.head = head;
            inbox.top.write().head.store(head, Ordering::Release);
        }
    }
}

impl<T> Drop for InboxReader<T> {
    fn drop(&mut self) {
        self.discard();
    }
}
