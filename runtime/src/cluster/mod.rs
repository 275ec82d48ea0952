//! One run over several processes, each a *rank* with workers of its own.
//!
//! A [`Transport`] carries pieces of bytes, and is all that knows of MPI. The [`wire`] makes ordered frames of
//! them. While workers run, a [`link`] has the wire, for their mail and for the top level of their tree. In
//! between, the calling threads use it to agree with each other.

mod across;
mod collective;
mod courier;
mod link;
#[cfg(feature = "internals")]
pub(crate) mod loopback;
#[cfg(feature = "mpi")]
mod mpi;
mod settings;
mod start;
mod transport;
mod wire;

pub(crate) use across::Across;
pub use collective::Cluster;
pub(crate) use courier::{Coding, Courier};
pub(crate) use link::Link;
