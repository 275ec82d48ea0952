//! One run over several processes, each a *rank* with workers of its own.
//!
//! A [`Transport`] carries pieces of bytes, and is all that knows of MPI. The [`wire`] makes ordered frames of
//! them. While workers run, a [`link`] has the wire, for their mail and for the top level of their tree. In
//! between, the calling threads use it to agree with each other.

mod agreement;
mod codings;
mod collective;
mod courier;
mod link;
#[cfg(feature = "internals")]
pub(crate) mod loopback;
#[cfg(feature = "mpi")]
mod mpi;
mod rounds;
mod settings;
mod start;
mod transport;
mod wire;

pub(crate) use agreement::scattered;
pub(crate) use codings::{Codings, MailCoding, TakeEvent};
pub(crate) use collective::CAN_EXIST;
pub use collective::Cluster;
pub(crate) use courier::Courier;
pub(crate) use link::Link;
