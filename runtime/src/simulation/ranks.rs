//! A simulation across the ranks of a cluster.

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
    /// Runs across the ranks of `cluster`, each of which must make the same calls with the same model and
    /// settings. A rank builds and holds only its own LPs, and has [`threads`](Self::threads) workers.
    ///
    /// Every rank gets the statistics of all, and any rank's error. The final states are gathered on rank 0,
    /// unless you [`reduce`](Paused::reduce) them instead. `check`, `verify`, `predict` and `replicate` stay
    /// within the process.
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
    /// Has each rank boil its own LPs down to one value, and gives every rank all of those, by rank. That is
    /// the way to the results of a model whose states would not fit on one. With no cluster there is one value.
    ///
    /// # Errors
    /// If the run has failed, or a value cannot be serialised.
    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        reduce: impl FnOnce(&mut dyn Iterator<Item = (LpId, &M::State)>) -> T,
    ) -> Result<Vec<T>, Error> {
        let run = self.run()?;
        run.state.join("reduce", &[])?;
        let own = reduce(&mut run.lps().map(|(id, lp)| (id, lp.state)));
        match &run.state.cluster {
            Some(cluster) => cluster.all_gather(&own),
            None => Ok(vec![own]),
        }
    }
}
