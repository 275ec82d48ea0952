//! `serde` values as bytes, for checkpoints and for what passes between ranks.
//!
//! Warpline has an encoding of its own because each that it could borrow loses something that a model may have.
//! Those with no tags, such as postcard, cannot read untagged enums or skipped fields, and take a changed layout
//! for the old one. MessagePack and CBOR store `Some(None)` as `None`.

mod decode;
mod encode;
mod error;
mod tag;

pub(crate) use decode::{Decoder, mark_unread};
pub(crate) use encode::Encoder;
pub(crate) use error::{Coded, CodingError};
