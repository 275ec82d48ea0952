//! This module defines the encoding's format, by listing the *tags*. A tag is the byte in front of
//! each stored value, and says what type the value has and which bytes follow.
//!
//! All numbers, including lengths, are stored at their full width with the lowest byte first.

/// The greatest depth to which values may nest. The limit keeps decoding from overflowing the
/// stack. A variant and the list of its fields count as one level.
pub(super) const MOST_NESTING: u32 = 1000;

/// Defines [`TypeTag`] and its conversion from a byte, from one list of tags.
macro_rules! tags {
    ($($(#[$doc:meta])* $tag:ident,)+) => {
        /// The type of a stored value. Checkpoints contain the numbers of these variants, so a new
        /// tag must be added at the end.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub(super) enum TypeTag {
            $($(#[$doc])* $tag,)+
        }

        impl TypeTag {
            #[inline]
            pub fn from_byte(byte: u8) -> Option<Self> {
                [$(Self::$tag),+].get(usize::from(byte)).copied()
            }
        }
    };
}

tags! {
    Unit,
    False,
    True,
    None,
    /// The inner value follows.
    Some,
    /// The number follows, as it does for each tag up to `F64`.
    U8,
    U16,
    U32,
    U64,
    U128,
    I8,
    I16,
    I32,
    I64,
    I128,
    F32,
    F64,
    /// The character follows, as a `u32`.
    Char,
    /// A length of 8 bytes follows, and then that many bytes of UTF-8.
    Text,
    /// A length of 8 bytes follows, and then that many bytes.
    Bytes,
    /// The first use in a block of the name of a field or a variant. The name is stored like a
    /// `Text`. A block's names are numbered from 0 in the order in which they appear.
    NewName,
    /// A later use of a name. The name's number follows, in 2 bytes.
    Name,
    /// Values follow, up to an `End`.
    Sequence,
    /// Keys and values follow in turn, up to an `End`. A struct is a map whose keys are names.
    Map,
    /// Closes a `Sequence` or a `Map`.
    End,
    /// A name and a value follow. A variant with no value is stored as just its name, without this
    /// tag.
    Variant,
    /// Like `NewName`, for a field that its type writes but does not read.
    NewUnreadName,
    /// Like `Name`, for a field that its type writes but does not read.
    UnreadName,
}

/// The name of a type, a field or a variant, as `serde` passes it.
pub(super) type Name = &'static str;
