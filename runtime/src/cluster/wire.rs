//! Frames of any size between ranks, in order.
//!
//! What one rank sends another is a stream of bytes: each frame's kind, its length and its contents. The
//! transport carries that in pieces, so many small frames share one and a large one takes many.

use std::collections::VecDeque;

use super::{PIECE_BYTES, Transport};
use crate::error::Error;
use crate::machine::Patience;
use crate::memory::growth;

const HEADER_BYTES: usize = 9;
/// A buffer that a large frame has stretched beyond this is freed afterwards.
const KEPT_BYTES: usize = 4 * PIECE_BYTES;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Those of a [link](super::link), whose own kind is their first byte.
    Link,
    /// A part in an exchange. It ends the link's frames.
    Share,
    /// The rank sends no more.
    Goodbye,
}

#[derive(Default)]
struct Stream {
    outgoing: VecDeque<Vec<u8>>,
    incoming: Vec<u8>,
    /// How much of that has been taken.
    read: usize,
}

pub(super) struct Wire {
    transport: Box<dyn Transport>,
    rank: usize,
    /// To and from each rank.
    streams: Vec<Stream>,
}

impl Wire {
    pub fn new(transport: Box<dyn Transport>, rank: usize, ranks: usize) -> Self {
        Self { transport, rank, streams: (0..ranks).map(|_| Stream::default()).collect() }
    }

    pub fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let own = self.rank;
        (0..self.streams.len()).filter(move |&rank| rank != own)
    }

    /// Queues a frame.
    pub fn put(&mut self, to: usize, kind: Kind, contents: &[u8]) {
        let mut header = [kind as u8; HEADER_BYTES];
        header[1..].copy_from_slice(&(contents.len() as u64).to_le_bytes());
        // Running out of memory must not leave half a frame in the stream.
        growth::take(contents.len(), || ());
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

    /// Sends what there is room for, and takes in what has come. Says whether anything moved.
    pub fn pump(&mut self) -> bool {
        let mut has_moved = false;
        for (to, Stream { outgoing, .. }) in self.streams.iter_mut().enumerate() {
            while let Some(piece) = outgoing.pop_front_if(|_| self.transport.has_room(to)) {
                self.transport.send(to, piece);
                has_moved = true;
            }
        }
        while let Some((from, piece)) = self.transport.receive() {
            let stream = &mut self.streams[from];
            if stream.read == stream.incoming.len() {
                stream.incoming = piece;
            } else {
                stream.incoming.drain(..stream.read);
                stream.incoming.extend(piece);
            }
            (stream.read, has_moved) = (0, true);
        }
        has_moved
    }

    /// The next frame from a rank, if all of it is here.
    pub fn peek(&self, from: usize) -> Option<(Kind, &[u8])> {
        let Stream { incoming, read, .. } = &self.streams[from];
        let (&[kind, ref len @ ..], rest) =
            incoming[*read..].split_first_chunk::<HEADER_BYTES>()?;
        let kind = [Kind::Link, Kind::Share, Kind::Goodbye][usize::from(kind)];
        Some((kind, rest.get(..u64::from_le_bytes(*len) as usize)?))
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
        self.others().for_each(|to| self.put(to, Kind::Share, part(to)));
        self.await_all(|kind| kind != Kind::Link);
        let take = |from: usize| match self.peek(from) {
            _ if from == self.rank => Ok(part(from).to_vec()),
            Some((Kind::Share, contents)) => Ok(contents.to_vec()),
            _ => Err(Error::Worker(format!("rank {from} has left the run"))),
        };
        let parts = (0..self.streams.len()).map(take).collect::<Result<_, _>>()?;
        self.others().for_each(|from| self.skip(from));
        Ok(parts)
    }

    /// Returns when all is sent, and the next frame from each rank is of an `awaited` kind.
    fn await_all(&mut self, awaited: impl Fn(Kind) -> bool) {
        let mut patience = Patience::new(true);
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
                (_, true) => patience.reset(),
                _ => patience.wait(),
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
