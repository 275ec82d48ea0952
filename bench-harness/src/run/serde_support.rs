//! What a model can do once its states and events are `serde` types.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::{Checkpoint, Cluster, Error, Model, Paused, Simulation};

use crate::failure::Failure;

/// The entry points that need `serde` types, captured where that is known.
pub(super) struct SerdeSupport<M: Model> {
    pub save: fn(&Paused<M>, &Path, &str, &str) -> Result<(), Error>,
    pub resume: for<'m> fn(&Simulation<'m, M>, Checkpoint) -> Result<Paused<'m, M>, Error>,
    pub cluster: for<'m> fn(Simulation<'m, M>, &Cluster) -> Simulation<'m, M>,
}

impl<M> SerdeSupport<M>
where
    M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
{
    pub fn new() -> Self {
        Self {
            save: |paused, path, model, note| paused.save(path, model, note),
            resume: |simulation, checkpoint| simulation.resume(checkpoint),
            cluster: |simulation, cluster| simulation.cluster(cluster),
        }
    }
}

/// For a `flag` that needs it.
pub(super) fn missing(flag: &str) -> Failure {
    Failure::flag(flag, "the program has not added this model with `Harness::model_with_serde`")
}
