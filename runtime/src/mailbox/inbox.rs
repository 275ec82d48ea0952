//! An inbox, which any worker may post to and only its *owner* reads. It has a ring of slots for
//! single messages, and a stack for parcels.
//!
//! Among many workers, a sender has only a message or two for each receiver. These messages go into
//! the ring, whose slots the owner can fetch together. The sender first *reserves* the slots by
//! moving the ring's tail, and then *fills* them. More messages go as one parcel, and so do
//! messages that the ring has no room for.
//!
//! GVT relies on two guarantees:
//!
//! - **A stalled sender hides no other sender's mail.** A parcel is visible as soon as its push
//!   succeeds, and the owner reads past a slot that is reserved but not yet filled.
//! - **The owner always has a prefix of each sender's mail.** Once it has finished receiving, it
//!   never has a message without all the earlier messages from that sender. To ensure this, it
//!   reads the tail again after taking parcels, until the stack is still empty after a read of the
//!   tail. It also reads the slots from the newest to the oldest, so if it sees a slot filled, it
//!   sees the sender's earlier slots filled too.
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

/// The owner prefetches up to this many bytes of a parcel's messages at once, instead of waiting
/// for each cache line in turn.
const PREFETCHED_BYTES: usize = 1536;
/// What an emulated machine is charged for a parcel's own fields.
const HEADER_BYTES: usize = 64;

/// Messages from one sender to one receiver. The receiver keeps the emptied parcel for its own
/// sends.
#[repr(C)]
pub(super) struct Parcel<T> {
    pub messages: Vec<T>,
    /// The number of the receiving worker.
    pub to: u32,
    /// The sender's colour when it posted the parcel.
    pub colour: Colour,
    /// An empty parcel that the sender can spare, for the receiver to keep.
    pub donated: Option<Box<Parcel<T>>>,
    /// The next parcel down in the inbox's stack.
    older: AtomicPtr<Parcel<T>>,
    /// Charges an emulated machine for accesses to the parcel's own fields.
    header: Span,
    /// Charges an emulated machine for accesses to the messages.
    pub contents: Span,
    /// Keeps the fields of two parcels off the same cache line. Alignment would do that too, but
    /// aligned memory is slow to allocate.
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

/// The cache line of an inbox that both the senders and the owner poll and update.
struct Top<T> {
    /// The top of the stack of parcels, or null if the stack is empty.
    newest: AtomicPtr<Parcel<T>>,
    /// The start and end addresses of the last parcel's messages. With them, the owner can fetch
    /// the messages together with the parcel instead of after it. They are only a hint for
    /// prefetching, so `Relaxed` accesses are enough.
    contents: [AtomicUsize; 2],
    /// Every position before this one has been reserved. A *position* counts the slots used since
    /// the inbox was created, and does not wrap round with the ring.
    tail: AtomicU64,
    /// Every position before this one has been read, so its slot can be reserved again.
    head: AtomicU64,
}

/// A place in the ring for one message.
struct Slot<T> {
    message: UnsafeCell<MaybeUninit<T>>,
    /// The [`stamp`] of the position for which the slot was last filled, with the message's colour
    /// in the lowest bit.
    stamp: AtomicU32,
}

/// A slot that starts on a cache line of its own.
#[cfg_attr(
    any(all(target_arch = "aarch64", target_vendor = "apple"), target_arch = "powerpc64"),
    repr(align(128))
)]
#[repr(align(64))]
struct Aligned<T>(Line<Slot<T>>);

const _: () = assert!(align_of::<Aligned<u8>>() == LINE);

/// The value that marks a slot as filled for `position`. Its lowest bit is left free for the
/// colour. Adding 1 keeps a new slot, whose stamp is 0, from seeming filled.
fn stamp(position: u64) -> u32 {
    (position as u32).wrapping_add(1) << 1
}

/// The owner's private record of how far it has read the ring.
#[derive(Default)]
struct Cursor {
    /// Every position before this one has been read, or is in `gaps`.
    seen: u64,
    /// The ring's tail when the inbox was last opened.
    tail: u64,
    /// The positions before `seen` that were reserved but not yet filled, newest first.
    gaps: Vec<u64>,
    /// The value that the owner last stored in [`Top::head`].
    head: u64,
}

/// The part of an inbox that the senders share with the owner.
pub(super) struct Inbox<T> {
    top: Padded<Top<T>>,
    /// The ring. Its length is 0 or a power of two.
    slots: Box<[Aligned<T>]>,
    owns: PhantomData<T>,
}

// SAFETY: like a mutex, an inbox only moves `T`s between threads. A slot is written by the one
// sender that has reserved it, and is read once by the inbox's only reader.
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

    /// Starts fetching the cache line that a post will update.
    #[inline]
    pub fn prefetch_for_post(&self) {
        self.top.prefetch_to_write();
    }

    #[inline]
    fn slot(&self, position: u64) -> &Line<Slot<T>> {
        &self.slots[position as usize & (self.slots.len() - 1)].0
    }

    /// Reserves `count` slots, and starts fetching them. Returns `None` if the ring has no room.
    pub fn reserve(&self, count: usize) -> Option<Reserved> {
        loop {
            let top = self.top.update();
            // Acquire pairs with the Release in `take_singles`, so the owner has finished reading
            // the slots before the head.
            let head = top.head.load(Ordering::Acquire);
            let tail = top.tail.load(Ordering::Relaxed);
            let end = tail + count as u64;
            if end > head + self.slots.len() as u64 {
                return None;
            }
            // Release pairs with the Acquire load of the tail in `open`. An owner that sees this
            // tail also sees the parcels that this sender has pushed before.
            if top.tail.compare_exchange(tail, end, Ordering::Release, Ordering::Relaxed).is_ok() {
                (tail..end).for_each(|position| self.slot(position).prefetch_to_write());
                return Some(Reserved { inbox: ptr::from_ref(self).addr(), positions: tail..end });
            }
        }
    }

    /// Posts `parcel` on the stack.
    pub fn push(&self, parcel: Box<Parcel<T>>) {
        parcel.contents.write(|| size_of_val(&parcel.messages[..]));
        parcel.header.write(|| HEADER_BYTES);
        let (mut top, messages) = (self.top.update(), parcel.messages.as_ptr_range());
        top.contents[0].store(messages.start.addr(), Ordering::Relaxed);
        top.contents[1].store(messages.end.addr(), Ordering::Relaxed);
        let parcel = Box::into_raw(parcel);
        // Guessing that the stack is empty saves a load, so the cache line is fetched once instead
        // of twice. The owner only ever takes the whole stack, so there is no ABA problem.
        let mut older = ptr::null_mut();
        loop {
            // SAFETY: `parcel` came from a box, and no other thread sees it until the exchange
            // succeeds.
            unsafe { &*parcel }.older.store(older, Ordering::Relaxed);
            // Release pairs with the Acquire loads of `newest` and the swap in `empty_stack`. It
            // publishes the parcel's contents, and the sender's earlier reservations.
            match top.newest.compare_exchange(older, parcel, Ordering::Release, Ordering::Relaxed) {
                Ok(_) => return,
                Err(newest) => (older, top) = (newest, self.top.update()),
            }
        }
    }

    /// Takes the message at `position`, or returns `None` if its slot has not been filled yet.
    ///
    /// # Safety
    /// The position must be reserved and not before the head, and its message must not have been
    /// taken already.
    #[inline]
    unsafe fn take(&self, position: u64) -> Option<(Colour, T)> {
        let slot = self.slot(position).read();
        // Acquire pairs with the Release in `fill`, which publishes the message.
        let found = slot.stamp.load(Ordering::Acquire);
        (found & !1 == stamp(position)).then(|| {
            // SAFETY: the stamp says that the slot is filled, and no sender can reserve the slot
            // again until the head has passed it.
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
            // SAFETY: only this sender has reserved the slot, and the owner has already taken the
            // slot's previous message.
            slot.message.with_mut(|place| unsafe { place.write(MaybeUninit::new(message)) });
            // Release pairs with the Acquire in `take`.
            slot.stamp.store(stamp(position) | colour.index() as u32, Ordering::Release);
        }
    }
}

/// The owner's side of an inbox. Creating a reader is the only way to create an inbox, so no inbox
/// has two readers.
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

    /// Starts fetching the cache line that says whether there is mail.
    #[inline]
    pub fn prefetch(&self) {
        self.inbox.top.prefetch();
    }

    /// Whether the inbox seems to have mail. The loads are `Relaxed`, so this is only a hint.
    #[inline]
    pub fn has_mail(&self) -> bool {
        let top = self.inbox.top.read();
        !top.newest.load(Ordering::Relaxed).is_null()
            || self.has_singles_before(top.tail.load(Ordering::Relaxed))
    }

    /// Whether any position before `tail` has not been read yet.
    #[inline]
    fn has_singles_before(&self, tail: u64) -> bool {
        tail != self.cursor.seen || !self.cursor.gaps.is_empty()
    }

    /// Appends every parcel to `parcels`. Use it instead of [`open`](Self::open) when no sender
    /// uses the ring.
    #[inline(always)]
    pub fn take_parcels(&mut self, parcels: &mut Vec<Box<Parcel<T>>>) {
        let top = self.inbox.top.read();
        // Acquire pairs with the Release in `push`.
        let newest = top.newest.load(Ordering::Acquire);
        if !newest.is_null() {
            self.empty_stack(top, newest, parcels);
        }
    }

    /// Appends every parcel to `parcels`, notes the ring's tail, and starts fetching the slots
    /// before that tail. The caller must call [`take_singles`](Self::take_singles) next.
    #[inline]
    pub fn open(&mut self, parcels: &mut Vec<Box<Parcel<T>>>) {
        loop {
            let top = self.inbox.top.read();
            // These Acquire loads pair with the Releases in `reserve` and in `push`. The loop ends
            // when the stack is empty after a read of the tail. So every parcel that was posted
            // before a slot within this tail has been taken. And every slot that was reserved
            // before a taken parcel is within this tail.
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

    /// Takes the whole stack, and appends its parcels to `parcels`, newest first. `newest` is the
    /// top of the stack as the caller has loaded it with `Acquire`, and must not be null.
    #[inline(always)]
    fn empty_stack(&self, top: &Top<T>, newest: *mut Parcel<T>, parcels: &mut Vec<Box<Parcel<T>>>) {
        // The owner will refill the parcel, so it fetches the cache lines for writing straight
        // away. A parcel is not aligned, so its fields may lie on two lines.
        prefetch_to_write(newest);
        prefetch_to_write(newest.wrapping_byte_add(offset_of!(Parcel<T>, older)));
        let [start, end] = top.contents.each_ref().map(|address| address.load(Ordering::Relaxed));
        let lines = (start / LINE..end.div_ceil(LINE)).take(PREFETCHED_BYTES / LINE);
        lines.for_each(|line| prefetch_to_write(ptr::without_provenance::<u8>(line * LINE)));
        // SAFETY: a parcel stays in the stack, unchanged, until its owner takes it below.
        let first = unsafe { &*newest };
        first.header.prefetch(|| HEADER_BYTES);
        first.contents.prefetch(|| size_of_val(&first.messages[..]).min(PREFETCHED_BYTES));
        // Acquire pairs with the Release in `push`, for parcels pushed since `newest` was loaded.
        let mut next = self.inbox.top.update().newest.swap(ptr::null_mut(), Ordering::Acquire);
        while !next.is_null() {
            // SAFETY: every pointer in the chain came from `Box::into_raw` in `push`, and the swap
            // gave the whole chain to this call alone.
            let parcel = unsafe { Box::from_raw(next) };
            parcel.header.read(|| HEADER_BYTES);
            next = parcel.older.load(Ordering::Relaxed);
            parcels.push(parcel);
        }
    }

    /// Passes `deliver` the message of each filled slot before the tail that [`open`](Self::open)
    /// noted. Slots that are not filled yet are tried again in the next call.
    #[inline]
    pub fn take_singles(&mut self, mut deliver: impl FnMut(Colour, T)) {
        let tail = self.cursor.tail;
        if !self.has_singles_before(tail) {
            return;
        }
        let (inbox, cursor) = (&*self.inbox, &mut self.cursor);
        let (oldest, has_bug) = (cursor.seen, PlantedBug::OldestSlotFirst.is_planted());
        let fresh = (oldest..tail).map(|at| if has_bug { at } else { tail - 1 - (at - oldest) });
        // The cursor moves first, so that a panic in `deliver` leaks the remaining messages instead
        // of letting any message be taken twice.
        cursor.seen = tail;
        for position in fresh.chain(std::mem::take(&mut cursor.gaps)) {
            // SAFETY: the position is before the tail, so it is reserved. It is kept for another
            // try only if its message was not taken, and the head never passes a position that is
            // kept.
            match unsafe { inbox.take(position) } {
                Some((colour, message)) => deliver(colour, message),
                None => cursor.gaps.push(position),
            }
        }
        let head = cursor.gaps.last().copied().unwrap_or(cursor.seen);
        // Each store takes the cache line away from the senders, so the head is published only when
        // it has moved by a quarter of the ring.
        if head - cursor.head >= inbox.slots.len() as u64 / 4 {
            cursor.head = head;
            // Release pairs with the Acquire in `reserve`.
            inbox.top.write().head.store(head, Ordering::Release);
        }
    }
}

impl<T> Drop for InboxReader<T> {
    fn drop(&mut self) {
        self.discard();
    }
}
