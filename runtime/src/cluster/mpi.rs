//! This module implements [`Transport`] with MPI.
//!
//! It uses only MPI's non-blocking sends and receives, because a send that blocks could deadlock.
//! Such an operation returns a *request*, and MPI uses the operation's buffer until the request is
//! complete. The `mpi` crate expresses that borrow with a scope, but the requests here outlive the
//! calls that start them. So each request is stored together with its buffer, and `unsafe` code
//! extends the borrow.
#![allow(unsafe_code)]

use std::collections::VecDeque;

use mpi::Threading;
use mpi::environment::Universe;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Equivalence, Source};

use super::transport::{PIECE_BYTES, Transport};
use crate::error::Error;
use crate::settings::Setting;

/// The greatest number of unfinished sends to one rank.
const MOST_SENDING: usize = 32;

/// A piece that MPI may still be reading.
struct Sending {
    /// The send's request, or `None` once the send is complete.
    request: Option<Request<'static, [u8]>>,
    /// Keeps the bytes alive for as long as MPI reads them.
    _piece: Vec<u8>,
}

impl Sending {
    fn is_complete(&mut self) -> bool {
        self.request = self.request.take().and_then(|request| request.test().err());
        self.request.is_none()
    }
}

impl Drop for Sending {
    fn drop(&mut self) {
        self.request.take().map(Request::wait);
    }
}

/// The buffer for the next piece from any rank. A receive is posted before the piece arrives,
/// because testing a posted receive costs much less than probing for a message.
struct Receiving {
    /// The posted receive, or `None` while MPI is not using the buffer.
    request: Option<Request<'static, [u8]>>,
    buffer: Vec<u8>,
}

impl Receiving {
    /// Posts a receive unless one is already posted. If a piece has arrived, returns its sender's
    /// rank and a copy of it.
    fn poll(&mut self, ranks: &SimpleCommunicator) -> Option<(usize, Vec<u8>)> {
        let request = self.request.take().unwrap_or_else(|| {
            // SAFETY: The buffer has `PIECE_BYTES` bytes on the heap, so they stay in place if
            // `self` moves. Nothing here touches or frees them until the request is complete, and
            // `drop` waits for the request.
            let room: &'static mut [u8] =
                unsafe { std::slice::from_raw_parts_mut(self.buffer.as_mut_ptr(), PIECE_BYTES) };
            ranks.any_process().immediate_receive_into(StaticScope, room)
        });
        let status = request.test().map_err(|request| self.request = Some(request)).ok()?;
        let len = status.count(u8::equivalent_datatype()) as usize;
        Some((status.source_rank() as usize, self.buffer[..len].to_vec()))
    }
}

impl Drop for Receiving {
    fn drop(&mut self) {
        self.request.take().inspect(Request::cancel).map(Request::wait);
    }
}

/// The MPI transport. The order of the fields matters: they are dropped in order, and dropping
/// `_universe` shuts MPI down.
struct Mpi {
    /// The unfinished sends to each rank, oldest first.
    sending: Vec<VecDeque<Sending>>,
    receiving: Receiving,
    /// A duplicate of MPI's world communicator, which keeps Warpline's messages apart from any that
    /// the user's program sends.
    ranks: SimpleCommunicator,
    _universe: Universe,
}

// SAFETY: `start` has checked that MPI has at least the thread level `Serialized`. At that level
// any thread may use MPI's handles, as long as only one does at a time. Every MPI call goes through
// `&mut self`, which ensures that.
unsafe impl Send for Mpi {}

/// Initialises MPI. Returns the transport, this process's rank, and the number of ranks.
pub(super) fn start() -> Result<(Box<dyn Transport>, usize, usize), Error> {
    let refused = |reason: String| Error::invalid(Setting::Mpi, reason);
    let (universe, level) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or_else(|| refused("MPI has been started before in this process".to_owned()))?;
    if level < Threading::Serialized {
        return Err(refused(format!(
            "this MPI has the thread level {level:?}, and Serialized is needed"
        )));
    }
    let ranks = universe.world().duplicate();
    let (rank, count) = (ranks.rank() as usize, ranks.size() as usize);
    let sending = (0..count).map(|_| VecDeque::new()).collect();
    let receiving = Receiving { request: None, buffer: vec![0; PIECE_BYTES] };
    Ok((Box::new(Mpi { sending, receiving, ranks, _universe: universe }), rank, count))
}

impl Mpi {
    /// Frees the oldest sends to rank `to` that are complete, and returns how many sends remain.
    fn unsent(&mut self, to: usize) -> usize {
        while self.sending[to].pop_front_if(Sending::is_complete).is_some() {}
        self.sending[to].len()
    }
}

impl Transport for Mpi {
    fn has_room(&mut self, to: usize) -> bool {
        self.unsent(to) < MOST_SENDING
    }

    fn send(&mut self, to: usize, piece: Vec<u8>) {
        // SAFETY: The bytes are on the heap, and `Sending` keeps them there, untouched, until the
        // request is complete.
        let bytes: &'static [u8] =
            unsafe { std::slice::from_raw_parts(piece.as_ptr(), piece.len()) };
        let request = self.ranks.process_at_rank(to as i32).immediate_send(StaticScope, bytes);
        self.sending[to].push_back(Sending { request: Some(request), _piece: piece });
    }

    fn is_idle(&mut self) -> bool {
        (0..self.sending.len()).all(|to| self.unsent(to) == 0)
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.receiving.poll(&self.ranks)
    }
}
