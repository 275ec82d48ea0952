//! What can be wrong with a checkpoint.

/// The latest format, which is the one that is written.
pub(crate) const CHECKPOINT_VERSION: u32 = 1;

/// Why a checkpoint could not be written or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum CheckpointProblem {
    /// The file system refused, with this message. An earlier checkpoint is unharmed.
    #[error("{0}")]
    Io(String),
    /// The file is something else. It is neither read nor replaced.
    #[error("it is not a Warpline checkpoint")]
    NotACheckpoint,
    /// The file ends too soon.
    #[error("it is cut short")]
    Truncated,
    /// A checksum does not match, or what it covers makes no sense.
    #[error("it is damaged: its contents do not match their checksum")]
    Damaged,
    /// A later release wrote it, in this version of the format.
    #[error("it has the later format {0}, and this release reads up to {known}", known = CHECKPOINT_VERSION)]
    LaterFormat(u32),
    /// It was saved under the name of this other model.
    #[error("it is from another model, {0}")]
    OtherModel(String),
    /// Its states or events do not fit the model's types, in this way.
    #[error("it has another state layout: {0}")]
    OtherLayout(String),
    /// A state or an event refused to be serialised, with this message.
    #[error("a state or an event cannot be stored: {0}")]
    Unserialisable(String),
}
