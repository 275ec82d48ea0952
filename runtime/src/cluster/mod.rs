//! One run over several processes, each a *rank* with workers of its own.
//!
//! A [`Transport`] carries pieces of bytes, and is all that knows of MPI. The [`wire`] makes ordered frames of
//! them. While workers run, a [`link`] has the wire, for their mail and for the top level of their tree. In
//! between, the calling threads use it to agree with each other.

mod courier;
mod link;
#[cfg(feature = "internals")]
pub(crate) mod loopback;
#[cfg(feature = "mpi")]
mod mpi;
mod site;
mod wire;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::encoding::{Coded, Decoder, Encoder, Flaw};
use crate::error::Error;
use crate::lock::lock;
use crate::placement::Topology;
use crate::plan::Site;
use crate::settings::{MpiThread, Pin, Setting};
pub(crate) use courier::{Coding, Courier};
pub(crate) use link::Link;
use wire::Wire;

/// Whether this build can make a [`Cluster`] at all. Testing it first keeps the encoding of all that passes between
/// ranks out of the others.
pub(crate) const CAN_EXIST: bool = cfg!(any(feature = "mpi", feature = "internals"));
/// The most that a piece holds.
const PIECE_BYTES: usize = 256 << 10;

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

/// The processes that run [one simulation together](crate::Simulation::cluster). Clones are the same cluster.
///
/// Every rank must make the same calls in the same order, on it and on the simulations that use it. If one
/// leaves early, those calls fail on the others.
#[derive(Clone)]
pub struct Cluster {
    wire: Arc<Mutex<Wire>>,
    pub(crate) site: Site,
    /// Times that pass between ranks count from here.
    epoch: Instant,
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        Self::Worker(format!("a value cannot pass between ranks: {flaw}"))
    }
}

impl Cluster {
    /// Starts MPI, and joins the launcher's other processes. MPI ends when the last clone is dropped, which
    /// should be on this thread, and cannot be started again.
    ///
    /// # Errors
    /// [`Error::Invalid`] without the feature `mpi`, if MPI cannot be called from several threads in turn, or
    /// if the ranks differ in their build or their maths library.
    pub fn mpi() -> Result<Self, Error> {
        #[cfg(feature = "mpi")]
        return mpi::start().and_then(|(transport, rank, ranks)| Self::new(transport, rank, ranks));
        #[cfg(not(feature = "mpi"))]
        Err(Error::invalid(Setting::Mpi, "this build has no MPI; build it with `--features mpi`"))
    }

    #[cfg_attr(not(any(feature = "mpi", feature = "internals")), expect(dead_code))]
    pub(crate) fn new(
        transport: Box<dyn Transport>,
        rank: usize,
        ranks: usize,
    ) -> Result<Self, Error> {
        let wire = Arc::new(Mutex::new(Wire::new(transport, rank, ranks)));
        let cluster =
            Self { wire, site: Site { rank, ranks, ..Site::ALONE }, epoch: Instant::now() };
        Ok(Self { site: site::survey(&cluster)?, ..cluster })
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.site.rank
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.site.ranks
    }

    /// The workers that each rank has, unless it is told.
    pub fn default_threads(&self, pin: &Pin, mpi_thread: MpiThread) -> usize {
        let (topology, pin) = self.site.share(Topology::detect(), pin.clone());
        self.site.default_threads(&topology, &pin, mpi_thread)
    }

    /// Gives every rank the `value` of each, by rank.
    ///
    /// # Errors
    /// If a rank has left, or a value cannot be serialised.
    pub fn all_gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>, Error> {
        if !CAN_EXIST {
            unreachable!("there is no cluster");
        }
        let mut encoder = Encoder::default();
        if let Err(flaw) = encoder.value(&Ok::<_, ()>(value)) {
            encoder = Encoder::default();
            encoder.value(&Err::<(), _>(flaw.to_string()))?;
        }
        let decode = |bytes: Vec<u8>| -> Coded<T> {
            Decoder::new(&bytes).value::<Result<T, String>>()?.map_err(Flaw::Unserialisable)
        };
        let all = lock(&self.wire).exchange(&|_| &encoder.block)?;
        Ok(all.into_iter().map(decode).collect::<Coded<_>>()?)
    }

    /// Gives rank 0 the `bytes` of each, by rank.
    pub(crate) fn gather(&self, bytes: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
        lock(&self.wire).exchange(&|to| if to == 0 { bytes } else { &[] })
    }

    /// Fails on every rank, with one error, if it has on any.
    pub(crate) fn agree<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        let errors = self.all_gather(&result.as_ref().err().cloned())?;
        errors.into_iter().flatten().reduce(Error::or_earlier).map_or(result, Err)
    }

    /// Refuses ranks that differ in any of these `facts`, each a name and a value.
    pub(crate) fn insist_on(&self, facts: &[(&str, String)]) -> Result<(), Error> {
        let all = self.all_gather(&facts.iter().map(|fact| fact.1.clone()).collect::<Vec<_>>())?;
        for (rank, values) in all.iter().enumerate() {
            let mut pairs = facts.iter().zip(all[0].iter().zip(values));
            if let Some(((name, _), (first, own))) = pairs.find(|(_, (first, own))| first != own) {
                let reason = format!(
                    "the ranks differ in their {name}: rank 0 has {first}, and rank {rank} has {own}"
                );
                return Err(Error::invalid(Setting::Mpi, reason));
            }
        }
        Ok(())
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cluster").field("rank", &self.rank()).field("ranks", &self.ranks()).finish()
    }
}
