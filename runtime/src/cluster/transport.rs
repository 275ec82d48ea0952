//! This module defines the trait that carries bytes between ranks.
//!
//! A transport moves *pieces*, which are byte strings of at most [`PIECE_BYTES`]. None of its
//! methods blocks. The trait hides MPI from the rest of the crate, so tests can run ranks as
//! threads.

/// The greatest size of a piece.
pub(super) const PIECE_BYTES: usize = 256 << 10;

/// Carries pieces between ranks. The bytes from one rank to another arrive in the order in which
/// they were sent.
pub(crate) trait Transport: Send {
    /// Whether [`send`](Self::send) can take another piece for rank `to`.
    fn has_room(&mut self, to: usize) -> bool;
    /// Starts sending `piece` to rank `to`, and returns without waiting for it to arrive.
    fn send(&mut self, to: usize, piece: Vec<u8>);
    /// Whether every piece that has been sent will arrive without any further call on this
    /// transport.
    fn is_idle(&mut self) -> bool;
    /// Returns the sender's rank and the contents of a piece that has arrived, if there is one.
    /// Each call also lets unfinished sends make progress.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)>;
}
