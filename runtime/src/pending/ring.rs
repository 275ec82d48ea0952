//! The slots of the near future: an unsorted list of events for each, and a bit that says it has any.

use super::chunks::Chunk;
use super::tuning::{Geometry, WORD_SLOTS};
use crate::event::{Event, Key};
use crate::platform::memory::growth;

const MOST_SLOTS: usize = 1 << u16::BITS;
const MOST_WORDS: usize = MOST_SLOTS / WORD_SLOTS as usize;
/// The index of a node that is never used. Being 0, it leaves pages of heads untouched until needed.
const END: u32 = 0;

struct ListNode<P> {
    event: Option<Event<P>>,
    next: u32,
}

/// What the first slot in use holds.
pub(super) enum SlotOrder {
    /// A few events, of which the least is now the first.
    Ordered { is_tie: bool },
    /// Too many to search at each pop, in the slot with this number.
    Crowded(u64),
}

/// Slots are numbered from the start of time. The caller keeps those in use within one turn.
pub(super) struct SlotRing<P> {
    /// Both have room for the longest ring, which spares every bounds check.
    occupied: Box<[u64; MOST_WORDS]>,
    heads: Box<[u32; MOST_SLOTS]>,
    slot_mask: u16,
    /// The slots in a tick, less one.
    bucket_mask: u64,
    /// The first slot of a word, before which there is no event. A straggler moves it back.
    cursor: u64,
    nodes: Vec<ListNode<P>>,
    /// The list of free nodes, last freed first, so that the next one written is in cache.
    free: u32,
    /// The last event pushed, and the bits of its time, until it is linked into its slot.
    newest: u32,
    newest_time: u64,
}

fn zeroed<T: Clone + Default, const N: usize>() -> Box<[T; N]> {
    vec![T::default(); N].try_into().ok().expect("the length is right")
}

impl<P> SlotRing<P> {
    /// A slot with more events than this is crowded.
    const FEW: usize = 6;

    /// It has no slots until it is restarted.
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

    /// Starts afresh, and returns the events it held. `slots` is 0, or a power of two up to 2^16.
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

    /// Where `slot` is in this turn.
    #[inline(always)]
    fn place(&self, slot: u64) -> usize {
        usize::from(slot as u16 & self.slot_mask)
    }

    /// The cursor's word, and the place of the first slot in use there.
    #[inline(always)]
    fn first_place(&self) -> Option<(usize, usize)> {
        let word = self.place(self.cursor) / WORD_SLOTS as usize;
        let bit = std::num::NonZero::new(self.occupied[word])?.trailing_zeros();
        Some((word, (word * WORD_SLOTS as usize) | bit as usize))
    }

    #[inline(always)]
    pub fn push(&mut self, event: Event<P>, geometry: &Geometry) {
        self.link_newest(geometry);
        if self.free == END {
            self.grow();
        }
        let node = &mut self.nodes[self.free as usize];
        (self.newest, self.newest_time) = (self.free, event.key.time_bits);
        self.free = node.next;
        // The node is empty, and forgetting that saves a test for something to drop.
        std::mem::forget(node.event.replace(event));
    }

    #[inline(always)]
    pub fn link_newest(&mut self, geometry: &Geometry) {
        if self.newest == END {
            return;
        }
        let index = std::mem::replace(&mut self.newest, END);
        let slot =
            geometry.slot(f64::from_bits(std::mem::replace(&mut self.newest_time, u64::MAX)));
        // As a minimum with no branch, this would make each pop wait for the push before it.
        if slot < self.cursor {
            std::hint::cold_path();
            self.cursor = slot / WORD_SLOTS * WORD_SLOTS;
        }
        let place = self.place(slot);
        self.nodes[index as usize].next = std::mem::replace(&mut self.heads[place], index);
        self.occupied[place / WORD_SLOTS as usize] |= 1 << (slot % WORD_SLOTS);
    }

    /// The usual pop: the least event is alone in a slot of the cursor's word, and before this time.
    #[inline(always)]
    pub fn pop_lone_before(&mut self, time_bits: u64) -> Option<Event<P>> {
        let newest_time = self.newest_time;
        self.pop_if(|key, is_alone| {
            is_alone && key.time_bits < time_bits && key.time_bits < newest_time
        })
    }

    #[cold]
    fn grow(&mut self) {
        self.free =
            u32::try_from(self.nodes.len()).expect("a worker has 2^32 events at nearly one time");
        growth::push(&mut self.nodes, ListNode { event: None, next: END });
    }

    /// Takes the first event of the first slot, if that is in the cursor's word and `is_due`, which
    /// is also told whether the event is alone there.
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
        // Stepping on now, with no branch, spares most of the searches.
        let steps = (left == 0) & ((self.cursor + WORD_SLOTS) & self.bucket_mask != 0);
        self.cursor += WORD_SLOTS * u64::from(steps);
        Some(event)
    }

    /// The event that [`pop_if`](Self::pop_if) would look at.
    #[inline]
    pub fn first(&self) -> Option<&Event<P>> {
        self.nodes[self.heads[self.first_place()?.1] as usize].event.as_ref()
    }

    /// Moves the cursor to the slot of the least event, if that is in the same tick or an earlier one,
    /// and says whether it is. If it is not, every event is in its slot.
    #[inline(always)]
    pub fn seek(&mut self, geometry: &Geometry) -> bool {
        if self.scan() && self.first().is_some_and(|first| first.key.time_bits < self.newest_time) {
            return true;
        }
        self.link_newest(geometry);
        self.scan()
    }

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

    /// Moves the cursor one word on, and returns it.
    #[inline(always)]
    pub fn step(&mut self) -> u64 {
        self.cursor += WORD_SLOTS;
        self.cursor
    }

    /// Lets the cursor of an empty ring go to wherever the next event comes.
    pub fn release_cursor(&mut self) {
        self.cursor = u64::MAX;
    }

    /// Orders the first slot in use, which must be in the cursor's word.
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
