//! `serde` values as bytes, for checkpoints and for what passes between ranks.
//!
//! Warpline has an encoding of its own because each that it could borrow loses something that a model may have.
//! Those with no tags, such as postcard, cannot read untagged enums or skipped fields, and take a changed layout
//! for the old one. MessagePack and CBOR store `Some(None)` as `None`.

mod decode;
mod encode;
mod tag;

pub(crate) use decode::Decoder;
pub(crate) use encode::Encoder;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("its bytes make no sense")]
    Damaged,
    #[error("{0}")]
    OtherLayout(String),
    #[error("{0}")]
    Unserialisable(String),
}

pub(crate) type Coded<T> = Result<T, Flaw>;
