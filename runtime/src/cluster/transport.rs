//! What carries bytes between ranks.

/// The most that a piece holds.
pub(super) const PIECE_BYTES: usize = 256 << 10;

/// Carries pieces between ranks. Those from one rank to another keep their order.
pub(crate) trait Transport: Send {
    /// Whether [`send`](Self::send) can take another piece for rank `to`.
    fn has_room(&mut self, to: usize) -> bool;
    /// Returns at once.
    fn send(&mut self, to: usize, piece: Vec<u8>);
    /// Whether all that was sent will arrive with no further call here.
    fn is_idle(&mut self) -> bool;
    /// A piece that has arrived, and its sender. Calling it also moves sends along.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)>;
}
