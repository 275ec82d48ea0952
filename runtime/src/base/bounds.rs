//! The constants of [`limits`](crate::limits), for the modules that enforce them.

/// The most LPs a model may have.
pub const MAX_LPS: usize = 1 << 31;

/// The most workers a run may have.
pub const MAX_THREADS: usize = 1024;

/// The longest chain of events in which each sends the next without time advancing.
pub const MAX_DEPTH: u32 = 1 << 20;

/// The last tick that a [`Time`](crate::Time) holds exactly, with all before it.
pub const MAX_TICK: u64 = 1 << 53;
