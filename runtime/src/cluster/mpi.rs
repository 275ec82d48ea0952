//! The transport over MPI. It uses nothing but sends and receives that do not block.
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

/// The most pieces on their way to one rank.
const MOST_SENDING: usize = 32;

/// A piece that MPI may still be reading.
struct Sending {
    /// `None` once it is complete.
    request: Option<Request<'static, [u8]>>,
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

/// Room for the next piece. Testing a receive that is already posted costs a fraction of a probe.
struct Receiving {
    /// `None` while the buffer is not MPI's.
    request: Option<Request<'static, [u8]>>,
    buffer: Vec<u8>,
}

impl Receiving {
    fn poll(&mut self, ranks: &SimpleCommunicator) -> Option<(usize, Vec<u8>)> {
        let request = self.request.take().unwrap_or_else(|| {
            // SAFETY: the bytes are on the heap, and nothing here touches or frees them until the request is
            // complete. A scope cannot say that.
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

/// The fields are dropped in order, and the last ends MPI.
struct Mpi {
    sending: Vec<VecDeque<Sending>>,
    receiving: Receiving,
    /// A copy of the world, so that the program's own messages never meet these.
    ranks: SimpleCommunicator,
    _universe: Universe,
}

// SAFETY: MPI's handles may be used on any thread, one at a time, at the level that `start` has checked. Every
// call is through `&mut self`.
unsafe impl Send for Mpi {}

/// Also returns this process's rank, and their number.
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
    /// The pieces that are still on their way to a rank.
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
        // SAFETY: the bytes are on the heap, and `Sending` keeps them there, untouched, until the request is
        // complete. A scope cannot say that, and a send that blocks could deadlock.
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
