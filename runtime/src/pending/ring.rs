//! The ring of slots, which lets a small number of events be popped in order without sorting.
//!
//! Each slot of the near future has an unsorted linked list of events. Slots are so short that most
//! hold one event or none, so finding the least event usually means finding the first slot in use.
//! A bitmap has one bit for each slot, and the *cursor* moves through that bitmap a *word* of 64
//! slots at a time.
//!
//! A slot's *place* is its index in the ring, which is its number modulo the ring's length.

use super::chunks::Chunk;
use super::tuning::{Geometry, WORD_SLOTS};
use crate::event::{Event, Key};
use crate::platform::memory::growth;

/// The length of the longest ring.
const MOST_SLOTS: usize = 1 << u16::BITS;
const MOST_WORDS: usize = MOST_SLOTS / WORD_SLOTS as usize;
/// The index that ends a list. Its node never holds an event. The index is 0 so that zeroed memory
/// is an array of empty lists, whose pages stay untouched until they are needed.
const END: u32 = 0;

/// A node in a slot's list or, if it has no event, in the list of free nodes.
struct ListNode<P> {
    event: Option<Event<P>>,
    next: u32,
}

/// What [`SlotRing::order_first`] has found in the first slot in use.
pub(super) enum SlotOrder {
    /// The slot has a few events, and the least is now first in its list. `is_tie` says whether
    /// they all have one time, which includes the case of a single event.
    Ordered { is_tie: bool },
    /// The slot with this number has too many events to search at each pop.
    Crowded(u64),
}

/// The events of the near future, by slot. The caller must keep all slots in use within one ring's
/// length of each other, so that no two share a place.
pub(super) struct SlotRing<P> {
    /// One bit for each place, which is set if its list has events. This array and `heads` have
    /// room for the longest ring, so that indexing them needs no bounds check.
    occupied: Box<[u64; MOST_WORDS]>,
    /// For each place, the index of the first node in its list.
    heads: Box<[u32; MOST_SLOTS]>,
    /// The number of slots in the ring, minus one.
    slot_mask: u16,
    /// The number of slots in a bucket, minus one.
    bucket_mask: u64,
    /// The first slot of a word. No linked event is in an earlier slot, so a straggler moves the
    /// cursor back.
    cursor: u64,
    nodes: Vec<ListNode<P>>,
    /// The head of the list of free nodes. The node that was freed last is reused first, because it
    /// is still in cache.
    free: u32,
    /// The node of the last event pushed, until that event is linked into its slot's list.
    /// Otherwise it is [`END`]. [`Pending::push`](super::Pending::push) says why the linking is put
    /// off.
    newest: u32,
    /// The bits of the time of the event in `newest`, or `u64::MAX` if there is none.
    newest_time: u64,
}

fn zeroed<T: Clone + Default, const N: usize>() -> Box<[T; N]> {
    vec![T::default(); N].try_into().ok().expect("the length is right")
}

impl<P> SlotRing<P> {
    /// A slot with more events than this is crowded.
    const FEW: usize = 6;

    /// Creates a ring that cannot be used until [`restart`](Self::restart) has given it a length.
    pub fn new() -> Self {
        Self {
            occupied: zeroed(),
            heads: zeroed(),
            slot_mask: 0,
            bucket_mask: 0,
            cursor: 0,
            nodes: Vec::new(),
            free: END,
            newest: END,
            newest_time: u64::MAX,
        }
    }

    /// Empties the ring, puts the cursor at the word of `first_slot`, and returns the events that
    /// the ring held. `slots` is the new length, which must be 0 or a power of two up to 2^16.
    pub fn restart(
        &mut self,
        slots: u64,
        bucket_bits: u32,
        first_slot: u64,
    ) -> impl Iterator<Item = Event<P>> + use<P> {
        self.heads[..=usize::from(self.slot_mask)].fill(END);
        self.occupied[..=usize::from(self.slot_mask) / WORD_SLOTS as usize].fill(0);
        self.slot_mask = u16::try_from(slots.saturating_sub(1)).expect("the ring is not too long");
        (self.bucket_mask, self.cursor) =
            ((1 << bucket_bits) - 1, first_slot / WORD_SLOTS * WORD_SLOTS);
        (self.free, self.newest, self.newest_time) = (END, END, u64::MAX);
        let nodes = std::mem::replace(&mut self.nodes, vec![ListNode { event: None, next: END }]);
        nodes.into_iter().filter_map(|node| node.event)
    }

    /// The index of `slot` in the ring.
    #[inline(always)]
    fn place(&self, slot: u64) -> usize {
        usize::from(slot as u16 & self.slot_mask)
    }

    /// Returns the index of the cursor's word and the place of the first slot in use in that word,
    /// or `None` if the word is empty.
    #[inline(always)]
    fn first_place(&self) -> Option<(usize, usize)> {
        let word = self.place(self.cursor) / WORD_SLOTS as usize;
        let bit = std::num::NonZero::new(self.occupied[word])?.trailing_zeros();
        Some((word, (word * WORD_SLOTS as usize) | bit as usize))
    }

    /// Stores `event` as the newest, after linking the previous newest event into its slot.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>, geometry: &Geometry) {
        self.link_newest(geometry);
        if self.free == END {
            self.grow();
        }
        let node = &mut self.nodes[self.free as usize];
        (self.newest, self.newest_time) = (self.free, event.key.time_bits);
        self.free = node.next;
        // The node was empty. Forgetting the old value saves a test for something to drop.
        std::mem::forget(node.event.replace(event));
    }

    /// Links the newest event into its slot's list, unless that has been done.
    #[inline(always)]
    pub fn link_newest(&mut self, geometry: &Geometry) {
        if self.newest == END {
            return;
        }
        let index = std::mem::replace(&mut self.newest, END);
        let slot =
            geometry.slot(f64::from_bits(std::mem::replace(&mut self.newest_time, u64::MAX)));
        // This is a branch on purpose. A branchless minimum would make each pop wait for the push
        // before it.
        if slot < self.cursor {
            std::hint::cold_path();
            self.cursor = slot / WORD_SLOTS * WORD_SLOTS;
        }
        let place = self.place(slot);
        self.nodes[index as usize].next = std::mem::replace(&mut self.heads[place], index);
        self.occupied[place / WORD_SLOTS as usize] |= 1 << (slot % WORD_SLOTS);
    }

    /// The fast path of a pop. Takes the least event if it is alone in its slot, that slot is in
    /// the cursor's word, and the event is earlier than both `time_bits` and the newest event.
    #[inline(always)]
    pub fn pop_lone_before(&mut self, time_bits: u64) -> Option<Event<P>> {
        let newest_time = self.newest_time;
        self.pop_if(|key, is_alone| {
            is_alone && key.time_bits < time_bits && key.time_bits < newest_time
        })
    }

    /// Adds a node to the list of free nodes, which must be empty.
    #[cold]
    fn grow(&mut self) {
        self.free =
            u32::try_from(self.nodes.len()).expect("a worker has 2^32 events at nearly one time");
        growth::push(&mut self.nodes, ListNode { event: None, next: END });
    }

    /// Takes the first event of the first slot in use, if that slot is in the cursor's word and
    /// `is_due` returns true. `is_due` is given the event's key, and whether the event is alone in
    /// its slot.
    #[inline(always)]
    pub fn pop_if(&mut self, is_due: impl FnOnce(&Key, bool) -> bool) -> Option<Event<P>> {
        let (word, place) = self.first_place()?;
        let (index, occupied) = (self.heads[place], self.occupied[word]);
        let ListNode { event, next } = self.nodes.get_mut(index as usize)?;
        let rest = *next;
        let event = event.take_if(|event| is_due(&event.key, rest == END))?;
        (self.heads[place], *next, self.free) = (rest, self.free, index);
        let left = occupied & (occupied - u64::from(rest == END));
        self.occupied[word] = left;
        // If the word is now empty, step to the next word of the bucket. Doing so here, without a
        // branch, makes most searches unnecessary.
        let steps = (left == 0) & ((self.cursor + WORD_SLOTS) & self.bucket_mask != 0);
        self.cursor += WORD_SLOTS * u64::from(steps);
        Some(event)
    }

    /// The event that [`pop_if`](Self::pop_if) would look at.
    #[inline]
    pub fn first(&self) -> Option<&Event<P>> {
        self.nodes[self.heads[self.first_place()?.1] as usize].event.as_ref()
    }

    /// Moves the cursor to the word of the least event and returns true, if that event is in the
    /// cursor's bucket or an earlier one. Otherwise it returns false, with the cursor at the
    /// bucket's last word and the newest event linked.
    #[inline(always)]
    pub fn seek(&mut self, geometry: &Geometry) -> bool {
        if self.scan() && self.first().is_some_and(|first| first.key.time_bits < self.newest_time) {
            return true;
        }
        self.link_newest(geometry);
        self.scan()
    }

    /// Moves the cursor to the next word in use within its bucket, and returns whether there is
    /// one.
    #[inline(always)]
    fn scan(&mut self) -> bool {
        while self.first_place().is_none() {
            if (self.cursor + WORD_SLOTS) & self.bucket_mask == 0 {
                return false;
            }
            self.cursor += WORD_SLOTS;
        }
        true
    }

    /// Moves the cursor one word on, and returns the new cursor.
    #[inline(always)]
    pub fn step(&mut self) -> u64 {
        self.cursor += WORD_SLOTS;
        self.cursor
    }

    /// Puts the cursor of an empty ring beyond every slot, so that the next event to be linked
    /// pulls the cursor to its own word.
    pub fn release_cursor(&mut self) {
        self.cursor = u64::MAX;
    }

    /// Moves the least event of the first slot in use to the head of its list, unless the slot is
    /// crowded. That slot must be in the cursor's word.
    #[inline(always)]
    pub fn order_first(&mut self) -> SlotOrder {
        let (_, place) = self.first_place().expect("the cursor's word is in use");
        let (head, nodes) = (&mut self.heads[place], &mut self.nodes[..]);
        let (mut least, mut before_least, mut last, mut is_tie) = (*head, END, *head, true);
        for _ in 0..Self::FEW {
            let next = nodes[last as usize].next;
            let (Some(event), Some(so_far)) =
                (&nodes[next as usize].event, &nodes[least as usize].event)
            else {
                if before_least != END {
                    let after_least = std::mem::replace(&mut nodes[least as usize].next, *head);
                    (nodes[before_least as usize].next, *head) = (after_least, least);
                }
                return SlotOrder::Ordered { is_tie };
            };
            is_tie &= event.key.time_bits == so_far.key.time_bits;
            if event < so_far {
                (least, before_least) = (next, last);
            }
            last = next;
        }
        SlotOrder::Crowded(self.cursor + place as u64 % WORD_SLOTS)
    }

    /// Moves the events of the first slot in use into the empty `chunk`, oldest first.
    pub fn take_first(&mut self, chunk: &mut Chunk<P>) {
        let (word, place) = self.first_place().expect("the cursor's word is in use");
        let first = std::mem::replace(&mut self.heads[place], END);
        self.occupied[word] &= self.occupied[word] - 1;
        let (nodes, mut last, mut next) = (&mut self.nodes[..], first, first);
        while let Some(event) = nodes[next as usize].event.take() {
            growth::push(chunk, event);
            (last, next) = (next, nodes[next as usize].next);
        }
        nodes[last as usize].next = std::mem::replace(&mut self.free, first);
        chunk.reverse();
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        self.nodes.iter().filter_map(|node| node.event.as_ref())
    }
}
