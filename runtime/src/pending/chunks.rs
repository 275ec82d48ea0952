//! Chunks, which are the short vectors in which the wheel stores its events.
//!
//! A bucket is a list of chunks, so it can grow without copying its events. Emptied chunks are kept
//! in a pool and the last one is reused first, so the next chunk to be written is usually still in
//! cache.

use crate::event::Event;
use crate::platform::memory::growth;

/// The most bytes in a chunk, unless one event is larger. A chunk thus holds few large events, and
/// a bucket that is nearly empty wastes little memory.
const CHUNK_BYTES: usize = 2048;
/// The most events in a chunk.
const MOST_EVENTS: usize = 64;

/// A few events, in no order.
pub(crate) type Chunk<P> = Vec<Event<P>>;

/// Allocates an empty chunk of the usual capacity.
pub(crate) fn new_chunk<P>() -> Chunk<P> {
    let events = (CHUNK_BYTES / size_of::<Event<P>>()).clamp(1, MOST_EVENTS);
    growth::take(events * size_of::<Event<P>>(), || Vec::with_capacity(events))
}

/// A stack of empty chunks that wait to be reused.
pub(super) struct Pool<P>(Vec<Chunk<P>>);

impl<P> Pool<P> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    #[inline(always)]
    pub fn give_back(&mut self, emptied: Chunk<P>) {
        growth::push(&mut self.0, emptied);
    }

    /// Replaces the chunk that is `filling` with an empty one. The old chunk is added to `full`,
    /// unless it has no events.
    #[inline(always)]
    pub fn renew(&mut self, filling: &mut Chunk<P>, full: &mut Vec<Chunk<P>>) {
        let old = std::mem::replace(filling, self.0.pop().unwrap_or_else(new_chunk));
        if !old.is_empty() {
            growth::push(full, old);
        }
    }
}
