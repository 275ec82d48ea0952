//! The short vectors that buckets are made of. They are pooled, so the next one written is usually still
//! in cache, and a bucket that grows never copies its events.

use crate::event::Event;
use crate::platform::memory::growth;

/// Large events get short chunks, so that sparse buckets waste little.
const CHUNK_BYTES: usize = 2048;
const MOST_EVENTS: usize = 64;

/// A few events, in no order.
pub(crate) type Chunk<P> = Vec<Event<P>>;

pub(crate) fn new_chunk<P>() -> Chunk<P> {
    let events = (CHUNK_BYTES / size_of::<Event<P>>()).clamp(1, MOST_EVENTS);
    growth::take(events * size_of::<Event<P>>(), || Vec::with_capacity(events))
}

/// Empty chunks.
pub(super) struct Pool<P>(Vec<Chunk<P>>);

impl<P> Pool<P> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    #[inline(always)]
    pub fn give_back(&mut self, emptied: Chunk<P>) {
        growth::push(&mut self.0, emptied);
    }

    /// Replaces the chunk that a bucket has been `filling` with an empty one, and adds it to the `full` ones.
    #[inline(always)]
    pub fn renew(&mut self, filling: &mut Chunk<P>, full: &mut Vec<Chunk<P>>) {
        let old = std::mem::replace(filling, self.0.pop().unwrap_or_else(new_chunk));
        if !old.is_empty() {
            growth::push(full, old);
        }
    }
}
