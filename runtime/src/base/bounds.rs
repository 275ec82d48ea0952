//! The fixed limits on a model and a run. Users find them in [`limits`](crate::limits). They are
//! defined here so that the lower layers which enforce them can import them.

/// The most LPs a model may have.
pub const MAX_LPS: usize = 1 << 31;

/// The most workers a run may have.
pub const MAX_THREADS: usize = 1024;

/// The limit on a chain of events in which each sends the next without time advancing. A longer
/// chain is a [`ZeroDelayLoop`](crate::FaultKind::ZeroDelayLoop) fault.
pub const MAX_DEPTH: u32 = 1 << 20;

/// The greatest whole number of time units that [`Time::from_ticks`](crate::Time::from_ticks)
/// accepts. A [`Time`](crate::Time) holds every whole number up to this one exactly.
pub const MAX_TICK: u64 = 1 << 53;
