//! Frames of any size between ranks, in order.
//!
//! What one rank sends another is a stream of bytes: each frame's kind, its length and its contents. The
//! transport carries that in pieces, so many small frames share one and a large one takes many.

use std::collections::VecDeque;

use super::transport::{PIECE_BYTES, Transport};
use crate::error::Error;
use crate::machine::Backoff;
use crate::platform::memory::growth;

const HEADER_BYTES: usize = 9;
/// A buffer that a large frame has stretched beyond this is freed afterwards.
const KEPT_BYTES: usize = 4 * PIECE_BYTES;
/// The pieces that are taken in at a time, before the frames that they complete are dealt with.
const MOST_PIECES: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Those of a [link](super::link), whose own kind is their first byte.
    Link,
    /// A part in an exchange. It ends the link's frames.
    Share,
    /// The rank sends no more.
    Goodbye,
    /// It stands in for a part that its sender or its receiver had no memory for.
    Dropped,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Link, Self::Share, Self::Goodbye, Self::Dropped];
}

#[derive(Default)]
struct ByteStream {
    outgoing: VecDeque<Vec<u8>>,
    incoming: Vec<u8>,
    /// How much of that has been taken.
    read: usize,
    /// The bytes of a dropped frame that are still to come.
    to_drop: usize,
}

impl ByteStream {
    /// The kind and the length of the frame that begins at `start`, and the bytes that follow its header.
    fn frame_at(&self, start: usize) -> Option<(Kind, usize, &[u8])> {
        let (&[kind, ref len @ ..], rest) =
            self.incoming[start..].split_first_chunk::<HEADER_BYTES>()?;
        Some((Kind::ALL[usize::from(kind)], u64::from_le_bytes(*len) as usize, rest))
    }

    /// The start and the kind of a large frame that has only partly arrived, and how many bytes it lacks.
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

    /// Adds a `piece`. A large frame gets all its memory at once, or else is dropped, with an error.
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

pub(super) struct Wire {
    transport: Box<dyn Transport>,
    rank: usize,
    /// To and from each rank.
    streams: Vec<ByteStream>,
    /// Why the latest frame that was dropped had to be.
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

    pub fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let own = self.rank;
        (0..self.streams.len()).filter(move |&rank| rank != own)
    }

    /// Queues a frame.
    pub fn put(&mut self, to: usize, kind: Kind, contents: &[u8]) {
        // Running out of memory must not leave half a frame in the stream.
        growth::take(contents.len(), || ());
        self.queue(to, kind, contents);
    }

    /// The same, once the caller has seen that there is memory for it.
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

    /// Sends what there is room for, and takes in what has arrived. Says whether anything moved.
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

    /// The memory error, if a frame has been dropped since the last call.
    pub fn take_shortfall(&mut self) -> Option<Error> {
        self.shortfall.take()
    }

    /// The next frame from a rank, if all of it is here.
    pub fn peek(&self, from: usize) -> Option<(Kind, &[u8])> {
        let stream = &self.streams[from];
        let (kind, len, arrived) = stream.frame_at(stream.read)?;
        Some((kind, arrived.get(..len)?))
    }

    /// Drops that frame.
    pub fn skip(&mut self, from: usize) {
        let len = self.peek(from).map_or(0, |(_, contents)| HEADER_BYTES + contents.len());
        let stream = &mut self.streams[from];
        stream.read += len;
        if stream.read == stream.incoming.len() && stream.incoming.capacity() > KEPT_BYTES {
            (stream.incoming, stream.read) = (Vec::new(), 0);
        }
    }

    /// Sends each rank its `part`, and returns what each has sent this one. A link's frames that are left from
    /// before are dropped.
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
            if self.peek(from).is_some_and(|(kind, _)| kind != Kind::Goodbye) {
                self.skip(from);
            }
        }
        room.and(parts)
    }

    /// Returns when all is sent, and the next frame from each rank is of an `awaited` kind.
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

/// A transport can only end once no rank has anything on its way.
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
