//! Gives generic code access to checkpoints and MPI, for the models that support them.
//!
//! The library offers both only if a model's states and events are `serde` types, but `run` is
//! compiled for every model, without that bound. So the library's functions are captured as
//! pointers when the model is registered, which is where the bound is known.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::{Checkpoint, Cluster, Error, Model, Paused, Simulation};

use crate::failure::Failure;

/// The library's functions that need a model's states and events to be `serde` types.
pub(super) struct SerdeSupport<M: Model> {
    /// Saves a paused run, given the path, the model's name and a note.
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

/// Returns the failure for using `flag` on a model that was registered without `serde` support.
pub(super) fn missing(flag: &str) -> Failure {
    Failure::flag(flag, "the program has not added this model with `Harness::model_with_serde`")
}
