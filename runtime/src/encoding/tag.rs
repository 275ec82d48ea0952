//! The byte in front of each stored value.

/// Values nest no deeper, so that reading cannot overflow the stack. A variant and its fields are one level.
pub(super) const MOST_NESTING: u32 = 1000;

macro_rules! tags {
    ($($(#[$doc:meta])* $tag:ident,)+) => {
        /// The numbers are stored, so a new tag goes last.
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
    /// Followed by its value.
    Some,
    /// Numbers and characters have their whole width, the lowest byte first.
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
    Char,
    /// These three have a length of 8 bytes, and then so many.
    Text,
    Bytes,
    /// Of a field or a variant, the first time in a block. It takes the next number, from 0.
    NewName,
    /// The number of one, in 2 bytes.
    Name,
    /// Values, up to an `End`.
    Sequence,
    /// Keys and values in turn, up to an `End`. A struct is one whose keys are names.
    Map,
    End,
    /// A name and a value. A variant with no value is just its name.
    Variant,
    /// The same as `NewName` and `Name`, for a field that its type writes but does not read.
    NewUnreadName,
    UnreadName,
}

/// The name of a type, a field or a variant, as `serde` passes it.
pub(super) type Name = &'static str;
