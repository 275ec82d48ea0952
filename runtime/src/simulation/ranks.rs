//! The methods for running a simulation across the ranks of a cluster.
//!
//! States and events have to be serialised to pass between ranks. Only [`Simulation::cluster`] asks
//! for the `serde` bounds on them. It stores the functions that encode them, so that a model which
//! stays within one process needs no such bounds.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::builder::Simulation;
use super::paused::Paused;
use crate::base::LpId;
use crate::cluster::{Cluster, Codings};
use crate::error::Error;
use crate::model::Model;
use crate::settings::MpiThread;

impl<'m, M: Model> Simulation<'m, M> {
    /// Spreads the run over the ranks of `cluster`. Every rank must make the same calls, with the
    /// same model and settings. A rank builds and holds only its own LPs, and has
    /// [`threads`](Self::threads) workers.
    ///
    /// Every rank gets the statistics of the whole run, and an error on any rank is returned on all
    /// of them. The final states are gathered on rank 0, unless you [`reduce`](Paused::reduce) them
    /// instead. `check`, `verify`, `predict` and `replicate` ignore the cluster, and stay within
    /// the process.
    pub fn cluster(mut self, cluster: &Cluster) -> Self
    where
        M::State: Serialize + DeserializeOwned,
        M::Event: Serialize + DeserializeOwned,
    {
        (self.setup.settings.site, self.setup.cluster) =
            (Some(cluster.site), Some(cluster.clone()));
        self.codings = Some(Codings::new());
        self
    }

    /// Chooses which thread of a rank makes its MPI calls.
    pub fn mpi_thread(mut self, thread: MpiThread) -> Self {
        self.setup.settings.mpi_thread = Some(thread);
        self
    }
}

impl<M: Model> Paused<'_, M> {
    /// Calls `reduce` on each rank with that rank's LPs, and gives every rank the values of all
    /// ranks, in the order of the ranks. Use it to get results from a model whose states would not
    /// all fit on one rank. With no cluster there is one value.
    ///
    /// # Errors
    /// If the run has failed, or a value cannot be serialised.
    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        reduce: impl FnOnce(&mut dyn Iterator<Item = (LpId, &M::State)>) -> T,
    ) -> Result<Vec<T>, Error> {
        let run = self.run()?;
        run.state.begin_collective_call("reduce", &[])?;
        let own = reduce(&mut run.lps().map(|(id, lp)| (id, lp.state)));
        match &run.state.cluster {
            Some(cluster) => cluster.all_gather(&own),
            None => Ok(vec![own]),
        }
    }
}
