//! This module writes any `serde` value into a block, as [tags](super::tag) and their contents.
//!
//! The block grows through [`growth`], so a value that is too large for memory fails the run with
//! an error, and does not abort the process.

use rustc_hash::FxHashMap;
use serde::ser::{self, Serialize, Serializer};

use super::error::{Coded, CodingError};
use super::tag::{MOST_NESTING, Name, TypeTag};
use crate::platform::memory::growth;

/// Appends values to a block. If the block cannot grow, the encoder unwinds with a memory error.
#[derive(Default)]
pub(crate) struct Encoder {
    /// The bytes so far. A caller may add raw bytes between values, and read them back with
    /// [`Decoder::bytes`](super::Decoder::bytes).
    pub block: Vec<u8>,
    /// The number of each name that the block already has. The key is the name's address and
    /// length, which is quicker to look up than its text. At worst, one name gets two numbers.
    names: FxHashMap<(usize, usize), u16>,
    /// The number of values that enclose the next one.
    nesting: u32,
}

impl Encoder {
    /// Starts a new block, and keeps the memory of the old one.
    pub fn clear(&mut self) {
        self.block.clear();
        self.names.clear();
    }

    /// Appends `value`. After an error, the block may end in an incomplete value.
    #[inline]
    pub fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Coded<()> {
        if self.nesting == MOST_NESTING {
            return Err(ser::Error::custom(format_args!("it nests over {MOST_NESTING} deep")));
        }
        self.nesting += 1;
        value.serialize(&mut *self).inspect(|()| self.nesting -= 1)
    }

    /// Appends `tag` and then `bytes`.
    #[inline]
    fn put(&mut self, tag: TypeTag, bytes: &[u8]) -> Coded<()> {
        growth::reserve(&mut self.block, 1 + bytes.len());
        self.block.push(tag as u8);
        self.block.extend_from_slice(bytes);
        Ok(())
    }

    /// Appends `tag`, the length of `bytes`, and then `bytes`.
    fn sized(&mut self, tag: TypeTag, bytes: &[u8]) -> Coded<()> {
        self.put(tag, &(bytes.len() as u64).to_le_bytes())?;
        growth::reserve(&mut self.block, bytes.len());
        self.block.extend_from_slice(bytes);
        Ok(())
    }

    /// Appends the name of a field or a variant. Once a block has used up all numbers for names,
    /// further names are stored as plain text.
    #[inline]
    fn name(&mut self, name: &'static str) -> Coded<()> {
        let key = (name.as_ptr().addr(), name.len());
        match (self.names.get(&key).copied(), u16::try_from(self.names.len())) {
            (Some(number), _) => self.put(TypeTag::Name, &number.to_le_bytes()),
            (None, Ok(number)) => {
                self.names.insert(key, number);
                self.sized(TypeTag::NewName, name.as_bytes())
            }
            (None, Err(_)) => self.sized(TypeTag::Text, name.as_bytes()),
        }
    }

    /// Appends the `tag` that begins a value with parts.
    #[inline]
    fn open(&mut self, tag: TypeTag) -> Coded<&mut Self> {
        self.put(tag, &[]).map(|()| self)
    }

    /// Begins a variant that has a value. The caller must append that value next.
    fn variant(&mut self, name: &'static str) -> Coded<&mut Self> {
        self.open(TypeTag::Variant)?.name(name).map(|()| self)
    }
}

/// Defines the `Serializer` method for each type of number.
macro_rules! numbers {
    ($($method:ident $type:ident $tag:ident,)+) => {$(
        #[inline]
        fn $method(self, number: $type) -> Coded<()> {
            self.put(TypeTag::$tag, &number.to_le_bytes())
        }
    )+};
}

impl Serializer for &mut Encoder {
    type Ok = ();
    type Error = CodingError;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    numbers! {
        serialize_u8 u8 U8, serialize_u16 u16 U16, serialize_u32 u32 U32, serialize_u64 u64 U64,
        serialize_i8 i8 I8, serialize_i16 i16 I16, serialize_i32 i32 I32, serialize_i64 i64 I64,
        serialize_u128 u128 U128, serialize_i128 i128 I128, serialize_f32 f32 F32, serialize_f64 f64 F64,
    }

    #[inline]
    fn serialize_bool(self, truth: bool) -> Coded<()> {
        self.put(if truth { TypeTag::True } else { TypeTag::False }, &[])
    }

    fn serialize_char(self, char: char) -> Coded<()> {
        self.put(TypeTag::Char, &u32::from(char).to_le_bytes())
    }

    fn serialize_str(self, text: &str) -> Coded<()> {
        self.sized(TypeTag::Text, text.as_bytes())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Coded<()> {
        self.sized(TypeTag::Bytes, bytes)
    }

    fn serialize_none(self) -> Coded<()> {
        self.put(TypeTag::None, &[])
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Coded<()> {
        self.open(TypeTag::Some)?.value(value)
    }

    #[inline]
    fn serialize_unit(self) -> Coded<()> {
        self.put(TypeTag::Unit, &[])
    }

    fn serialize_unit_struct(self, _: Name) -> Coded<()> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Coded<()> {
        self.name(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Coded<()> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Coded<()> {
        self.variant(variant)?.value(value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Coded<Self> {
        self.open(TypeTag::Sequence)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Coded<Self> {
        self.open(TypeTag::Sequence)
    }

    fn serialize_tuple_struct(self, _: Name, _: usize) -> Coded<Self> {
        self.open(TypeTag::Sequence)
    }

    fn serialize_tuple_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Coded<Self> {
        self.variant(variant)?.open(TypeTag::Sequence)
    }

    fn serialize_map(self, _: Option<usize>) -> Coded<Self> {
        self.open(TypeTag::Map)
    }

    #[inline]
    fn serialize_struct(self, _: Name, _: usize) -> Coded<Self> {
        self.open(TypeTag::Map)
    }

    fn serialize_struct_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Coded<Self> {
        self.variant(variant)?.open(TypeTag::Map)
    }
}

/// Implements the `serde` traits for values with several parts. Each listed method appends one
/// part, after the part's name if it has one.
macro_rules! compounds {
    ($($trait:ident { $($method:ident($($name:ident)?))+ })+) => {$(
        impl ser::$trait for &mut Encoder {
            type Ok = ();
            type Error = CodingError;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? value: &T) -> Coded<()> {
                $(self.name($name)?;)?
                self.value(value)
            })+

            #[inline]
            fn end(self) -> Coded<()> {
                self.put(TypeTag::End, &[])
            }
        }
    )+};
}

compounds! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(name) }
    SerializeStructVariant { serialize_field(name) }
}
