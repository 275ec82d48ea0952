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

use crate::encoding::{Coded, CodingError, Decoder, Encoder};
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

/// Where launchers tell a process its rank, and the number of them.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["SLURM_PROCID", "SLURM_STEP_NUM_TASKS"],
];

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
    clock_origin: Instant,
}

impl From<CodingError> for Error {
    fn from(error: CodingError) -> Self {
        Self::Worker(format!("a value cannot pass between ranks: {error}"))
    }
}

impl Cluster {
    /// Starts MPI, and joins the launcher's other processes. MPI ends when the last clone is dropped, which
    /// should be on this thread, and cannot be started again.
    ///
    /// # Errors
    /// [`Error::Invalid`] without the feature `mpi`, if MPI cannot be called from several threads in turn, or
    /// if the ranks differ in their build or their maths library. [`Error::RanksNotJoined`] if MPI does not find the
    /// launcher's other processes.
    pub fn mpi() -> Result<Self, Error> {
        #[cfg(feature = "mpi")]
        return match (Self::launched(), mpi::start()?) {
            (Some((_, processes @ 2..)), (_, _, 1)) => Err(Error::RanksNotJoined { processes }),
            (_, (transport, rank, ranks)) => Self::new(transport, rank, ranks),
        };
        #[cfg(not(feature = "mpi"))]
        Err(Error::invalid(Setting::Mpi, "this build has no MPI; build it with `--features mpi`"))
    }

    /// This process's number and the count of them all, if its environment says that a launcher such as `mpirun`
    /// or `srun` has started it. That needs no MPI.
    pub fn launched() -> Option<(usize, usize)> {
        let number = |name: &str| std::env::var(name).ok()?.parse().ok();
        LAUNCHERS.iter().find_map(|[rank, ranks]| number(rank).zip(number(ranks)))
    }

    #[cfg_attr(not(any(feature = "mpi", feature = "internals")), expect(dead_code))]
    pub(crate) fn new(
        transport: Box<dyn Transport>,
        rank: usize,
        ranks: usize,
    ) -> Result<Self, Error> {
        let wire = Arc::new(Mutex::new(Wire::new(transport, rank, ranks)));
        let cluster =
            Self { wire, site: Site { rank, ranks, ..Site::ALONE }, clock_origin: Instant::now() };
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
    /// If a rank has left or makes another call, or a value cannot be serialised.
    pub fn all_gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>, Error> {
        self.all_gather_in("all_gather", value)
    }

    /// The same as a step of a `call`, whose name goes first, so that ranks in different calls can say so.
    fn all_gather_in<T: Serialize + DeserializeOwned>(
        &self,
        call: &str,
        value: &T,
    ) -> Result<Vec<T>, Error> {
        if !CAN_EXIST {
            unreachable!("there is no cluster");
        }
        let begin = || {
            let mut encoder = Encoder::default();
            encoder.value(call).map(|()| encoder)
        };
        let mut encoder = begin()?;
        if let Err(error) = encoder.value(&Ok::<_, ()>(value)) {
            encoder = begin()?;
            encoder.value(&Err::<(), _>(error.to_string()))?;
        }
        let all = lock(&self.wire).exchange(&|_| &encoder.block)?;
        let mut decoders: Vec<_> = all.iter().map(|bytes| Decoder::noting_unread(bytes)).collect();
        let calls = decoders.iter_mut().map(Decoder::value).collect::<Coded<Vec<&str>>>()?;
        if let Some((rank, other)) = calls.iter().enumerate().find(|(_, it)| **it != calls[0]) {
            let reason = format!(
                "the ranks make different calls: rank 0 calls `{}`, and rank {rank} calls `{other}`; every \
                 rank must make the same calls in the same order",
                calls[0]
            );
            return Err(Error::invalid(Setting::Mpi, reason));
        }
        let decode = |decoder: &mut Decoder| {
            decoder.value::<Result<T, String>>()?.map_err(CodingError::Unserialisable)
        };
        Ok(decoders.iter_mut().map(decode).collect::<Coded<_>>()?)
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

    /// Refuses ranks that are not all in this `call`, or differ in any of these `facts`, each a name and a value.
    pub(crate) fn insist_on(&self, call: &str, facts: &[(&str, String)]) -> Result<(), Error> {
        let all =
            self.all_gather_in(call, &facts.iter().map(|fact| fact.1.clone()).collect::<Vec<_>>())?;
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
