//! This module carries *frames*, which are messages of any size, between ranks and in order.
//!
//! Everything that one rank sends to another forms a stream of bytes. Each frame in the stream has
//! a header, with the frame's [`Kind`] and length, and then its contents. The transport carries the
//! stream in pieces of limited size. So many small frames can share one piece, and a large frame
//! takes many pieces.
//!
//! An *exchange* is the operation on which all collective calls are built. Every rank sends one
//! frame, called its *part*, to every other rank, and waits for a part from each of them.

use std::collections::VecDeque;

use super::transport::{PIECE_BYTES, Transport};
use crate::error::Error;
use crate::machine::Backoff;
use crate::platform::memory::growth;

/// A frame's header has one byte for the kind, and eight bytes for the length of the contents.
const HEADER_BYTES: usize = 9;
/// A frame counts as large if it is longer than this. A receive buffer that has grown beyond this
/// size is freed once all of it has been read.
const KEPT_BYTES: usize = 4 * PIECE_BYTES;
/// The greatest number of pieces that one call of [`Wire::pump`] receives. The caller can then deal
/// with the complete frames before more pieces come in.
const MOST_PIECES: usize = 8;

/// What a frame is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A frame of a [link](super::link). The first byte of its contents says what it means to the
    /// link.
    Link,
    /// The sender's part in an exchange. It follows all frames that the sender's link has sent in
    /// the advance before.
    Share,
    /// The sender has dropped its wire, and will send nothing more.
    Goodbye,
    /// An empty frame that replaces a part for which the sender or the receiver had no memory.
    Dropped,
}

impl Kind {
    /// Every kind, indexed by the byte that stands for it in a header.
    const ALL: [Self; 4] = [Self::Link, Self::Share, Self::Goodbye, Self::Dropped];
}

/// The bytes on their way to and from one other rank.
#[derive(Default)]
struct ByteStream {
    /// The pieces that have not been handed to the transport yet, oldest first.
    outgoing: VecDeque<Vec<u8>>,
    /// The bytes that have arrived. The last frame may be incomplete.
    incoming: Vec<u8>,
    /// The offset in `incoming` of the first frame that has not been consumed.
    read: usize,
    /// How many bytes of a dropped frame have yet to arrive. They are discarded when they do.
    to_drop: usize,
}

impl ByteStream {
    /// Parses the header at offset `start` of `incoming`, if the whole header has arrived. Returns
    /// the frame's kind, its length, and all bytes after the header, which may be fewer or more
    /// than that length.
    fn frame_at(&self, start: usize) -> Option<(Kind, usize, &[u8])> {
        let (&[kind, ref len @ ..], rest) =
            self.incoming[start..].split_first_chunk::<HEADER_BYTES>()?;
        Some((Kind::ALL[usize::from(kind)], u64::from_le_bytes(*len) as usize, rest))
    }

    /// If a large frame has only partly arrived, returns its offset, its kind, and the number of
    /// bytes that are missing.
    fn large_unfinished_frame(&self) -> Option<(usize, Kind, usize)> {
        let mut start = self.read;
        loop {
            let (kind, len, arrived) = self.frame_at(start)?;
            if len > arrived.len() {
                return (len > KEPT_BYTES).then(|| (start, kind, len - arrived.len()));
            }
            start += HEADER_BYTES + len;
        }
    }

    /// Appends a `piece` that has arrived.
    ///
    /// The memory for a large frame is reserved all at once, as soon as its header is here. If that
    /// fails, the frame is dropped and the memory error is returned. A dropped part of an exchange
    /// is replaced by a [`Kind::Dropped`] frame, so that the exchange does not wait for it.
    fn take_in(&mut self, piece: Vec<u8>) -> Result<(), Error> {
        let dropped = self.to_drop.min(piece.len());
        if self.read == self.incoming.len() && dropped == 0 {
            self.incoming = piece;
        } else {
            self.incoming.drain(..self.read);
            self.incoming.extend(&piece[dropped..]);
        }
        (self.read, self.to_drop) = (0, self.to_drop - dropped);
        let Some((start, kind, missing)) = self.large_unfinished_frame() else { return Ok(()) };
        if self.incoming.capacity() - self.incoming.len() >= missing {
            return Ok(());
        }
        growth::try_reserve_exact(&mut self.incoming, missing + MOST_PIECES * PIECE_BYTES)
            .inspect_err(|_| {
                self.incoming.truncate(start);
                self.to_drop = missing;
                if kind == Kind::Share {
                    self.incoming.push(Kind::Dropped as u8);
                    self.incoming.resize(start + HEADER_BYTES, 0);
                }
            })
    }
}

/// One rank's connection to all other ranks.
pub(super) struct Wire {
    transport: Box<dyn Transport>,
    rank: usize,
    /// The streams to and from each rank, indexed by rank. The entry for this rank is unused.
    streams: Vec<ByteStream>,
    /// The memory error for the latest incoming frame that had to be dropped.
    shortfall: Option<Error>,
}

impl Wire {
    pub fn new(transport: Box<dyn Transport>, rank: usize, ranks: usize) -> Self {
        Self {
            transport,
            rank,
            streams: (0..ranks).map(|_| ByteStream::default()).collect(),
            shortfall: None,
        }
    }

    /// Iterates over every rank except this one.
    pub fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let own = self.rank;
        (0..self.streams.len()).filter(move |&rank| rank != own)
    }

    /// Queues a frame for rank `to`, to be sent by [`pump`](Self::pump). Unwinds with a memory
    /// error if there is no memory for the frame.
    pub fn put(&mut self, to: usize, kind: Kind, contents: &[u8]) {
        // The check comes first, so that running out of memory cannot leave half a frame in the
        // stream.
        growth::take(contents.len(), || ());
        self.queue(to, kind, contents);
    }

    /// Queues a frame, like [`put`](Self::put). The caller must have checked that there is memory
    /// for it.
    fn queue(&mut self, to: usize, kind: Kind, contents: &[u8]) {
        let mut header = [kind as u8; HEADER_BYTES];
        header[1..].copy_from_slice(&(contents.len() as u64).to_le_bytes());
        let pieces = &mut self.streams[to].outgoing;
        for part in [&header[..]].into_iter().chain(contents.chunks(PIECE_BYTES)) {
            match pieces.back_mut().filter(|last| last.len() + part.len() <= PIECE_BYTES) {
                Some(last) => last.extend_from_slice(part),
                None => {
                    let bytes = (HEADER_BYTES + contents.len()).min(PIECE_BYTES);
                    pieces.push_back_mut(Vec::with_capacity(bytes)).extend(part);
                }
            }
        }
    }

    /// Sends the queued pieces that the transport has room for, and receives pieces that have
    /// arrived. Returns whether any piece was sent or received.
    pub fn pump(&mut self) -> bool {
        let mut has_moved = false;
        for (to, ByteStream { outgoing, .. }) in self.streams.iter_mut().enumerate() {
            while let Some(piece) = outgoing.pop_front_if(|_| self.transport.has_room(to)) {
                self.transport.send(to, piece);
                has_moved = true;
            }
        }
        for (from, piece) in std::iter::from_fn(|| self.transport.receive()).take(MOST_PIECES) {
            if let Err(error) = self.streams[from].take_in(piece) {
                self.shortfall = Some(error);
            }
            has_moved = true;
        }
        has_moved
    }

    /// Returns the memory error, if an incoming frame has been dropped since the last call.
    pub fn take_shortfall(&mut self) -> Option<Error> {
        self.shortfall.take()
    }

    /// Returns the next frame from rank `from` without consuming it, if all of it has arrived.
    pub fn peek(&self, from: usize) -> Option<(Kind, &[u8])> {
        let stream = &self.streams[from];
        let (kind, len, arrived) = stream.frame_at(stream.read)?;
        Some((kind, arrived.get(..len)?))
    }

    /// Consumes the frame that [`peek`](Self::peek) would return, if there is one.
    pub fn skip(&mut self, from: usize) {
        let len = self.peek(from).map_or(0, |(_, contents)| HEADER_BYTES + contents.len());
        let stream = &mut self.streams[from];
        stream.read += len;
        if stream.read == stream.incoming.len() && stream.incoming.capacity() > KEPT_BYTES {
            (stream.incoming, stream.read) = (Vec::new(), 0);
        }
    }

    /// Sends `part(rank)` to each rank, and waits for each rank's part in return. Returns the parts
    /// in order of rank, including this rank's part for itself. Any frames that are left over from
    /// a link are discarded.
    ///
    /// It fails if a rank has left the run, or if there is no memory for a part that this rank
    /// sends or should receive.
    pub fn exchange<'a>(
        &mut self,
        part: &dyn Fn(usize) -> &'a [u8],
    ) -> Result<Vec<Vec<u8>>, Error> {
        let room = growth::try_take(self.others().map(|to| part(to).len()).sum(), || ());
        for to in self.others() {
            let (kind, contents) =
                if room.is_ok() { (Kind::Share, part(to)) } else { (Kind::Dropped, &[][..]) };
            self.queue(to, kind, contents);
        }
        self.await_all(|kind| kind != Kind::Link);
        let (shortfall, copy) =
            (self.take_shortfall(), |it: &[u8]| growth::try_take(it.len(), || it.to_vec()));
        let take = |from: usize| match (self.peek(from), &shortfall) {
            _ if from == self.rank => copy(part(from)),
            (Some((Kind::Share, contents)), _) => copy(contents),
            (Some((Kind::Dropped, _)), Some(error)) => Err(error.clone()),
            (Some((Kind::Dropped, _)), None) => {
                Err(Error::Worker(format!("rank {from} has run out of memory")))
            }
            _ => Err(Error::Worker(format!("rank {from} has left the run"))),
        };
        let parts = (0..self.streams.len()).map(take).collect();
        for from in self.others() {
            // A goodbye stays in the stream, so that later calls also see that the rank has left.
            if self.peek(from).is_some_and(|(kind, _)| kind != Kind::Goodbye) {
                self.skip(from);
            }
        }
        room.and(parts)
    }

    /// Waits until everything has been sent, and the next frame from every other rank is of an
    /// `awaited` kind. Frames of other kinds are discarded.
    fn await_all(&mut self, awaited: impl Fn(Kind) -> bool) {
        let mut backoff = Backoff::new(true);
        loop {
            let (has_moved, mut is_complete) = (self.pump(), true);
            for other in self.others() {
                while self.peek(other).is_some_and(|(kind, _)| !awaited(kind)) {
                    self.skip(other);
                }
                is_complete &=
                    self.peek(other).is_some() && self.streams[other].outgoing.is_empty();
            }
            match (is_complete && self.transport.is_idle(), has_moved) {
                (true, _) => return,
                (_, true) => backoff.reset(),
                _ => backoff.wait(),
            }
        }
    }
}

/// Says goodbye to every rank, and waits until every rank has said goodbye too. A transport can
/// only shut down once no rank has anything in flight.
impl Drop for Wire {
    fn drop(&mut self) {
        self.others().for_each(|to| self.put(to, Kind::Goodbye, &[]));
        self.await_all(|kind| kind == Kind::Goodbye);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_that_cannot_fit_is_dropped_even_behind_an_unread_one() {
        let header = |len: u64| [&[Kind::Share as u8][..], &len.to_le_bytes()].concat();
        let mut stream = ByteStream::default();
        stream.take_in([header(2), vec![7, 7]].concat()).unwrap();
        assert!(matches!(stream.take_in(header(1 << 62)), Err(Error::Memory { .. })));
        stream.take_in(vec![0; 100]).unwrap();
        assert!(matches!(stream.frame_at(0), Some((Kind::Share, 2, [7, 7, ..]))));
        assert!(matches!(stream.frame_at(HEADER_BYTES + 2), Some((Kind::Dropped, 0, []))));
    }
}
