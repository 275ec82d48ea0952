//! This module turns `serde` values into bytes and back, for checkpoints and for messages between
//! ranks.
//!
//! Each value is stored as a one-byte *tag*, which gives its type, followed by its contents. A
//! *block* is a series of such values that can be decoded without any other block. The name of a
//! field or a variant is spelt out only at its first use in a block, and later uses refer to it by
//! number. The *layout* of a value is its structure: the types and the names of all its parts.
//!
//! Warpline has its own encoding because each existing one loses something that a model may need.
//! Encodings without tags, such as postcard, cannot read untagged enums or skipped fields, and do
//! not notice that a type's layout has changed. MessagePack and CBOR store `Some(None)` as `None`.
//!
//! Start reading at [`tag`], which defines the format. [`encode`] writes the format, [`decode`]
//! reads it, and [`error`] describes what went wrong and in which part of a value.

mod decode;
mod encode;
mod error;
mod tag;

pub(crate) use decode::{Decoder, mark_unread};
pub(crate) use encode::Encoder;
pub(crate) use error::{Coded, CodingError};
