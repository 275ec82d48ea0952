//! A cluster, and the calls that all its ranks make together.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wire::Wire;
use crate::base::lock;
use crate::encoding::{Coded, CodingError, Decoder, Encoder};
use crate::error::Error;
use crate::plan::Site;
use crate::platform::Topology;
use crate::settings::{MpiThread, Pin, Setting};

/// Whether this build can make a [`Cluster`] at all. Testing it first keeps the encoding of all that passes between
/// ranks out of the others.
pub(crate) const CAN_EXIST: bool = cfg!(any(feature = "mpi", feature = "internals"));

/// The processes that run [one simulation together](crate::Simulation::cluster). Clones are the same cluster.
///
/// Every rank must make the same calls in the same order, on it and on the simulations that use it. If one
/// leaves early, those calls fail on the others.
#[derive(Clone)]
pub struct Cluster {
    pub(super) wire: Arc<Mutex<Wire>>,
    pub(crate) site: Site,
    /// Times that pass between ranks count from here.
    pub(super) clock_origin: Instant,
}

impl From<CodingError> for Error {
    fn from(error: CodingError) -> Self {
        Self::Worker(format!("a value cannot pass between ranks: {error}"))
    }
}

impl Cluster {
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
        self.first_error(result.as_ref().err()).and(result)
    }

    /// The part of [`agree`](Self::agree) that does not depend on the type of the result.
    fn first_error(&self, own: Option<&Error>) -> Result<(), Error> {
        let errors = self.all_gather(&own.cloned())?;
        errors.into_iter().flatten().reduce(Error::or_earlier).map_or(Ok(()), Err)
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
