//! This module reads `serde` values back from a block.
//!
//! The decoder is strict, so that a checkpoint is not misread after the model's types have changed.
//! It fails with [`CodingError::OtherLayout`] on a number of another type, and on a field that the
//! model's type does not have.
//!
//! An *unread* field is one that a type writes but skips when reading, as with
//! `#[serde(skip_deserializing)]`. To the decoder, it looks just like a field that has since been
//! removed from the type. So the writer of a checkpoint decodes each block with the types that
//! wrote it, and [marks](mark_unread) the unread fields with special tags. A marked field may be
//! skipped.
//!
//! The decoder gives `serde` no size hints, so memory is only allocated for values that really are
//! in the block.

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};
use serde::{Deserialize, forward_to_deserialize_any};

use super::error::{Coded, CodingError};
use super::tag::{MOST_NESTING, Name, TypeTag};
use CodingError::Damaged;

/// Reads the values of one block in order.
pub(crate) struct Decoder<'de> {
    /// The bytes that have not been read yet. A *position* in the block is given as the length that
    /// `rest` has there, so it counts from the block's end.
    rest: &'de [u8],
    /// The names that the block has defined so far, indexed by their numbers.
    names: Vec<&'de str>,
    /// The latest name or text that has been read.
    last_name: &'de str,
    /// The number of values that enclose the next one.
    nesting: u32,
    /// The positions of the name and of the value of the latest field that has no mark.
    last_field: (usize, usize),
    /// The position of the name of each unmarked field that has been skipped. If this is `None`,
    /// skipping an unmarked field is an error.
    unread: Option<Vec<usize>>,
}

/// Marks fields of `block` as unread, by changing the tags of their names. `unread` must come from
/// [`Decoder::into_unread`] on the same block.
pub(crate) fn mark_unread(block: &mut [u8], unread: &[usize]) {
    for &from_end in unread {
        let tag = &mut block[block.len() - from_end];
        *tag = if *tag == TypeTag::NewName as u8 {
            TypeTag::NewUnreadName
        } else {
            TypeTag::UnreadName
        } as u8;
    }
}

impl<'de> Decoder<'de> {
    /// Creates a strict decoder, for a block that may have been written with other types.
    pub fn new(block: &'de [u8]) -> Self {
        let last_field = (usize::MAX, usize::MAX);
        Self { rest: block, names: Vec::new(), last_name: "", nesting: 0, last_field, unread: None }
    }

    /// Creates a decoder for a block that was written with the same types that will read it. Any
    /// field that those types skip is then meant to be skipped, so the decoder only notes its
    /// position.
    pub fn noting_unread(block: &'de [u8]) -> Self {
        Self { unread: Some(Vec::new()), ..Self::new(block) }
    }

    /// Returns the positions of the unread fields, for [`mark_unread`].
    pub fn into_unread(self) -> Vec<usize> {
        self.unread.unwrap_or_default()
    }

    /// Whether the whole block has been read.
    pub fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    /// Reads the next value as a `T`.
    pub fn value<T: Deserialize<'de>>(&mut self) -> Coded<T> {
        T::deserialize(self)
    }

    /// Returns the next tag without consuming it.
    #[inline]
    fn peek(&self) -> Coded<TypeTag> {
        match self.rest.first().and_then(|&byte| TypeTag::from_byte(byte)) {
            Some(tag) => Ok(tag),
            None => Err(Damaged),
        }
    }

    /// Reads `N` raw bytes, which have no tag.
    #[inline]
    pub fn bytes<const N: usize>(&mut self) -> Coded<[u8; N]> {
        let Some((bytes, rest)) = self.rest.split_first_chunk() else { return Err(Damaged) };
        self.rest = rest;
        Ok(*bytes)
    }

    #[inline]
    fn tag(&mut self) -> Coded<TypeTag> {
        self.peek().inspect(|_| self.rest = &self.rest[1..])
    }

    #[inline]
    fn expect(&mut self, expected: TypeTag) -> Coded<()> {
        match self.tag()? {
            found if found == expected => Ok(()),
            found => Err(mismatch(found, expected)),
        }
    }

    /// Reads a length, and then that many bytes.
    fn sized(&mut self) -> Coded<&'de [u8]> {
        let len = usize::try_from(u64::from_le_bytes(self.bytes()?)).map_err(|_| Damaged)?;
        self.rest.split_off(..len).ok_or(Damaged)
    }

    /// Reads the text or the name that follows `tag`, which has been consumed. Fails for any other
    /// kind of tag.
    #[inline]
    fn text(&mut self, tag: TypeTag) -> Coded<&'de str> {
        self.last_name = match tag {
            TypeTag::Name | TypeTag::UnreadName => {
                let number = usize::from(u16::from_le_bytes(self.bytes()?));
                self.names.get(number).ok_or(Damaged)?
            }
            TypeTag::Text | TypeTag::NewName | TypeTag::NewUnreadName => {
                str::from_utf8(self.sized()?).map_err(|_| Damaged)?
            }
            other => return Err(mismatch(other, TypeTag::Name)),
        };
        if matches!(tag, TypeTag::NewName | TypeTag::NewUnreadName) {
            self.names.push(self.last_name);
        }
        Ok(self.last_name)
    }

    /// Calls `read` one level of nesting deeper. Fails if that would exceed [`MOST_NESTING`].
    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Coded<T>) -> Coded<T> {
        if self.nesting == MOST_NESTING {
            return Err(Damaged);
        }
        self.nesting += 1;
        read(self).inspect(|_| self.nesting -= 1)
    }

    /// Gives access to the name and the value of a variant whose tag has been consumed.
    fn variant(&mut self) -> OneEntry<'_, 'de> {
        OneEntry { decoder: self, is_at_name: true }
    }

    /// Has `read` take the elements of a sequence or a map, and then consumes the `End` tag. Fails
    /// if `read` leaves any elements.
    #[inline]
    fn enclosed<T>(&mut self, read: impl FnOnce(Elements<'_, 'de>) -> Coded<T>) -> Coded<T> {
        let value = self.nested(|decoder| read(Elements { decoder, count: 0, name: None }))?;
        self.expect(TypeTag::End).map(|()| value)
    }

    /// Reads the next element, or returns `None` at an `End` tag, which it does not consume.
    #[inline]
    fn next<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Coded<Option<T::Value>> {
        if self.peek()? == TypeTag::End { Ok(None) } else { seed.deserialize(self).map(Some) }
    }
}

#[cold]
fn mismatch(found: TypeTag, expected: TypeTag) -> CodingError {
    de::Error::custom(format!("found {found:?} where the model has {expected:?}"))
}

/// Defines the `Deserializer` method for each type of number, which accepts only exactly that type.
/// It also defines `deserialize_any`, which needs the same list of types.
macro_rules! numbers {
    ($($method:ident $visit:ident $type:ident $tag:ident,)+) => {
        $(#[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
            self.expect(TypeTag::$tag)?;
            visitor.$visit($type::from_le_bytes(self.bytes()?))
        })+

        fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
            match self.tag()? {
                $(TypeTag::$tag => visitor.$visit($type::from_le_bytes(self.bytes()?)),)+
                other => self.visit_other(other, visitor),
            }
        }
    };
}

impl<'de> Decoder<'de> {
    /// Reads the value that follows `tag`, and passes it to `visitor`. The tag is not that of a
    /// number.
    fn visit_other<V: Visitor<'de>>(&mut self, tag: TypeTag, visitor: V) -> Coded<V::Value> {
        match tag {
            TypeTag::Unit => visitor.visit_unit(),
            TypeTag::False | TypeTag::True => visitor.visit_bool(tag == TypeTag::True),
            TypeTag::None => visitor.visit_none(),
            TypeTag::Some => self.nested(|inner| visitor.visit_some(inner)),
            TypeTag::Char => visitor
                .visit_char(char::from_u32(u32::from_le_bytes(self.bytes()?)).ok_or(Damaged)?),
            TypeTag::Text
            | TypeTag::NewName
            | TypeTag::Name
            | TypeTag::NewUnreadName
            | TypeTag::UnreadName => visitor.visit_borrowed_str(self.text(tag)?),
            TypeTag::Bytes => visitor.visit_borrowed_bytes(self.sized()?),
            TypeTag::Sequence => self.enclosed(|inner| visitor.visit_seq(inner)),
            TypeTag::Map => self.enclosed(|inner| visitor.visit_map(inner)),
            TypeTag::Variant => visitor.visit_map(self.variant()),
            _ => Err(Damaged),
        }
    }
}

impl<'de> Deserializer<'de> for &mut Decoder<'de> {
    type Error = CodingError;

    numbers! {
        deserialize_u8 visit_u8 u8 U8, deserialize_u16 visit_u16 u16 U16,
        deserialize_u32 visit_u32 u32 U32, deserialize_u64 visit_u64 u64 U64,
        deserialize_i8 visit_i8 i8 I8, deserialize_i16 visit_i16 i16 I16,
        deserialize_i32 visit_i32 i32 I32, deserialize_i64 visit_i64 i64 I64,
        deserialize_u128 visit_u128 u128 U128, deserialize_i128 visit_i128 i128 I128,
        deserialize_f32 visit_f32 f32 F32, deserialize_f64 visit_f64 f64 F64,
    }

    forward_to_deserialize_any! {
        bool char str string bytes byte_buf option unit unit_struct seq tuple_struct map identifier
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Coded<V::Value> {
        self.expect(TypeTag::Sequence)?;
        self.enclosed(|inner| visitor.visit_seq(inner))
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: Name,
        _: &'static [Name],
        visitor: V,
    ) -> Coded<V::Value> {
        self.expect(TypeTag::Map)?;
        self.enclosed(|inner| visitor.visit_map(inner))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: Name, visitor: V) -> Coded<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: Name,
        _: &'static [Name],
        visitor: V,
    ) -> Coded<V::Value> {
        match self.tag()? {
            TypeTag::Variant => {
                visitor.visit_enum(de::value::MapAccessDeserializer::new(self.variant()))
            }
            tag => visitor.visit_enum(self.text(tag)?.into_deserializer()),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        let (name_at, value_at) = self.last_field;
        // `serde` calls this method to skip a value. The positions match if that value belongs to a
        // field with no mark.
        if value_at == self.rest.len() {
            let unknown =
                || de::Error::custom(format!("the model has no field `{}`", self.last_name));
            self.unread.as_mut().ok_or_else(unknown)?.push(name_at);
        }
        // The fields inside a skipped value need no marks, so their positions go to a list that is
        // thrown away.
        let outer = self.unread.replace(Vec::new());
        let skipped = self.deserialize_any(de::IgnoredAny);
        self.unread = outer;
        skipped.and_then(|_| visitor.visit_unit())
    }
}

/// Gives `serde` the values of a sequence, or the keys and values of a map. If a value fails to
/// decode, its name or index is added to the error's path.
struct Elements<'a, 'de> {
    decoder: &'a mut Decoder<'de>,
    /// The number of values that have been begun, not counting keys.
    count: usize,
    /// The latest key, if that key is an unmarked name or a text.
    name: Option<&'de str>,
}

impl Elements<'_, '_> {
    /// Adds the step to the current value to the path of `error`.
    #[cold]
    fn locate(&self, error: CodingError) -> CodingError {
        match self.name {
            Some(name) => error.within(format_args!(".{name}")),
            None => error.within(format_args!("[{}]", self.count - 1)),
        }
    }
}

impl<'de> de::SeqAccess<'de> for Elements<'_, 'de> {
    type Error = CodingError;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Coded<Option<T::Value>> {
        self.count += 1;
        self.decoder.next(seed).map_err(|error| self.locate(error))
    }
}

impl<'de> de::MapAccess<'de> for Elements<'_, 'de> {
    type Error = CodingError;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Coded<Option<K::Value>> {
        let (tag, before) = (self.decoder.peek()?, self.decoder.rest.len());
        let key = self.decoder.next(seed)?;
        let is_field = matches!(tag, TypeTag::Name | TypeTag::NewName);
        if is_field {
            self.decoder.last_field = (before, self.decoder.rest.len());
        }
        self.name = (is_field || tag == TypeTag::Text).then_some(self.decoder.last_name);
        Ok(key)
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Coded<V::Value> {
        self.count += 1;
        seed.deserialize(&mut *self.decoder).map_err(|error| self.locate(error))
    }
}

/// Presents a variant to `serde` as a map with one entry, from the variant's name to its value.
struct OneEntry<'a, 'de> {
    decoder: &'a mut Decoder<'de>,
    /// Whether the name has yet to be read.
    is_at_name: bool,
}

impl<'de> de::MapAccess<'de> for OneEntry<'_, 'de> {
    type Error = CodingError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Coded<Option<K::Value>> {
        if !matches!(self.decoder.peek(), Ok(TypeTag::Name | TypeTag::NewName | TypeTag::Text))
            && self.is_at_name
        {
            return Err(Damaged);
        }
        std::mem::take(&mut self.is_at_name)
            .then(|| seed.deserialize(&mut *self.decoder))
            .transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Coded<V::Value> {
        let name = self.decoder.last_name;
        // A variant and the list of its fields count as one level of nesting, as they do in the
        // encoder. A sequence or a map counts that level itself.
        let value = match self.decoder.peek()? {
            TypeTag::Sequence | TypeTag::Map => seed.deserialize(&mut *self.decoder),
            _ => self.decoder.nested(|inner| seed.deserialize(inner)),
        };
        value.map_err(|error| error.within(format_args!(".{name}")))
    }
}
