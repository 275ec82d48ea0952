//! The slots of the near future: an unsorted list of events for each, and a bit that says it has any.

use super::wheel::Chunk;
use crate::event::{Event, Key};

pub(super) const WORD_SLOTS: u64 = 64;
/// No node has this index.
const END: u32 = u32::MAX;

#[derive(Clone)]
struct Word {
    occupied: u64,
    heads: [u32; WORD_SLOTS as usize],
}

struct Node<P> {
    event: Option<Event<P>>,
    next: u32,
}

/// What the first slot in use holds.
pub(super) enum Slot {
    /// A few events, of which the least is now the first.
    Ordered { is_tie: bool },
    /// Too many to search at each pop, in the slot with this number.
    Crowded(u64),
}

/// Slots are numbered from the start of time. The caller keeps those in use within one turn.
pub(super) struct Ring<P> {
    words: Box<[Word]>,
    mask: u64,
    /// No word before this one has an event. A straggler moves it back.
    cursor: u64,
    nodes: Vec<Node<P>>,
    /// The list of free nodes, last freed first, so that the next one written is in cache.
    free: u32,
}

impl<P> Ring<P> {
    /// A slot with more events than this is crowded.
    const FEW: usize = 6;

    /// `slots` is a power of two, or 0.
    pub fn new(slots: u64, first_slot: u64) -> Self {
        let (count, empty) = ((slots / WORD_SLOTS).max(1), Word { occupied: 0, heads: [END; _] });
        let words = vec![empty; count as usize].into();
        Self {
            words,
            mask: count - 1,
            cursor: first_slot / WORD_SLOTS,
            nodes: Vec::new(),
            free: END,
        }
    }

    #[inline(always)]
    pub fn push(&mut self, slot: u64, event: Event<P>) {
        // As a minimum with no branch, this would make each pop wait for the handler before it.
        if slot / WORD_SLOTS < self.cursor {
            std::hint::cold_path();
            self.cursor = slot / WORD_SLOTS;
        }
        let node = match self.nodes.get_mut(self.free as usize) {
            Some(node) => node,
            None => grow(&mut self.nodes, &mut self.free),
        };
        let (word, bit) =
            (&mut self.words[((slot / WORD_SLOTS) & self.mask) as usize], slot % WORD_SLOTS);
        word.occupied |= 1 << bit;
        let next = std::mem::replace(&mut word.heads[bit as usize], self.free);
        self.free = std::mem::replace(&mut node.next, next);
        // The node is empty, and forgetting that saves a test for something to drop.
        std::mem::forget(node.event.replace(event));
    }

    /// Takes the first event of the first slot, if that is in the cursor's word and `is_due`, which
    /// is also told whether the event is alone there.
    #[inline(always)]
    pub fn pop_if(&mut self, is_due: impl FnOnce(&Key, bool) -> bool) -> Option<Event<P>> {
        let word = self.words.get_mut((self.cursor & self.mask) as usize)?;
        let occupied = std::num::NonZero::new(word.occupied)?;
        let head = &mut word.heads[occupied.trailing_zeros() as usize];
        let (index, Node { event, next }) = (*head, self.nodes.get_mut(*head as usize)?);
        let rest = *next;
        let event = event.take_if(|event| is_due(&event.key, rest == END))?;
        word.occupied = occupied.get() & (occupied.get() - u64::from(rest == END));
        (*head, *next, self.free) = (rest, self.free, index);
        Some(event)
    }

    /// The event that [`pop_if`](Self::pop_if) would look at.
    #[inline]
    pub fn first(&self) -> Option<&Event<P>> {
        let word = &self.words[(self.cursor & self.mask) as usize];
        let head = word.heads.get(word.occupied.trailing_zeros() as usize)?;
        self.nodes[*head as usize].event.as_ref()
    }

    /// Moves the cursor to the next slot in use, if that is in the same tick of `tick_bits`. Returns
    /// whether it is, and the words that it passed.
    #[inline(always)]
    pub fn seek(&mut self, tick_bits: u32) -> (bool, u64) {
        let from = self.cursor;
        while self.words[(self.cursor & self.mask) as usize].occupied == 0 {
            if ((self.cursor + 1) * WORD_SLOTS).trailing_zeros() >= tick_bits {
                return (false, self.cursor - from);
            }
            self.cursor += 1;
        }
        (true, self.cursor - from)
    }

    /// Moves the cursor one word on, and returns that word's first slot.
    #[inline(always)]
    pub fn step(&mut self) -> u64 {
        self.cursor += 1;
        self.cursor * WORD_SLOTS
    }

    /// Moves the cursor of an empty ring, and returns the slot that it was at.
    pub fn skip_to(&mut self, slot: u64) -> u64 {
        std::mem::replace(&mut self.cursor, slot / WORD_SLOTS) * WORD_SLOTS
    }

    /// Orders the first slot in use, which must be in the cursor's word.
    #[inline(always)]
    pub fn order_first(&mut self) -> Slot {
        let (word, nodes) =
            (&mut self.words[(self.cursor & self.mask) as usize], &mut self.nodes[..]);
        let bit = word.occupied.trailing_zeros();
        let head = &mut word.heads[bit as usize];
        let (mut least, mut before_least, mut last, mut is_tie) = (*head, END, *head, true);
        for _ in 0..Self::FEW {
            let next = nodes[last as usize].next;
            let Some(Node { event, .. }) = nodes.get(next as usize) else {
                if before_least != END {
                    let after_least = std::mem::replace(&mut nodes[least as usize].next, *head);
                    (nodes[before_least as usize].next, *head) = (after_least, least);
                }
                return Slot::Ordered { is_tie };
            };
            if let (Some(event), Some(so_far)) = (event, &nodes[least as usize].event) {
                is_tie &= event.key.time_bits == so_far.key.time_bits;
                if event < so_far {
                    (least, before_least) = (next, last);
                }
            }
            last = next;
        }
        Slot::Crowded(self.cursor * WORD_SLOTS + u64::from(bit))
    }

    /// Moves the events of the first slot in use into the empty `chunk`, oldest first.
    pub fn take_first(&mut self, chunk: &mut Chunk<P>) {
        let word = &mut self.words[(self.cursor & self.mask) as usize];
        let first =
            std::mem::replace(&mut word.heads[word.occupied.trailing_zeros() as usize], END);
        word.occupied &= word.occupied - 1;
        let mut index = first;
        while let Some(node) = self.nodes.get_mut(index as usize) {
            chunk.push(node.event.take());
            index = node.next;
            if index == END {
                node.next = std::mem::replace(&mut self.free, first);
            }
        }
        chunk.reverse();
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        self.nodes.iter().filter_map(|node| node.event.as_ref())
    }

    pub fn into_events(self) -> impl Iterator<Item = Event<P>> {
        self.nodes.into_iter().filter_map(|node| node.event)
    }
}

#[cold]
fn grow<'a, P>(nodes: &'a mut Vec<Node<P>>, free: &mut u32) -> &'a mut Node<P> {
    assert!(nodes.len() < END as usize, "a worker has 2^32 events at nearly one time");
    *free = nodes.len() as u32;
    nodes.push_mut(Node { event: None, next: END })
}
