//! Reads values back from a block. It is strict: a number of another type, or a field that the model's type
//! does not have, is another layout. It gives no hint of sizes, so only what is there gets allocated.

use std::fmt::Display;

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};
use serde::{Deserialize, forward_to_deserialize_any};

use super::tag::{MOST_NESTING, Tag};
use super::{Coded, Flaw};
use Flaw::Damaged;

impl de::Error for Flaw {
    fn custom<T: Display>(message: T) -> Self {
        Self::OtherLayout(message.to_string())
    }
}

pub(crate) struct Decoder<'de> {
    rest: &'de [u8],
    names: Vec<&'de str>,
    last_name: &'de str,
    nesting: u32,
}

impl<'de> Decoder<'de> {
    pub fn new(block: &'de [u8]) -> Self {
        Self { rest: block, names: Vec::new(), last_name: "", nesting: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn value<T: Deserialize<'de>>(&mut self) -> Coded<T> {
        T::deserialize(self)
    }

    #[inline]
    fn peek(&self) -> Coded<Tag> {
        match self.rest.first().and_then(|&byte| Tag::from_byte(byte)) {
            Some(tag) => Ok(tag),
            None => Err(Damaged),
        }
    }

    #[inline]
    pub fn bytes<const N: usize>(&mut self) -> Coded<[u8; N]> {
        let Some((bytes, rest)) = self.rest.split_first_chunk() else { return Err(Damaged) };
        self.rest = rest;
        Ok(*bytes)
    }

    #[inline]
    fn tag(&mut self) -> Coded<Tag> {
        self.peek().inspect(|_| self.rest = &self.rest[1..])
    }

    #[inline]
    fn expect(&mut self, expected: Tag) -> Coded<()> {
        match self.tag()? {
            found if found == expected => Ok(()),
            found => Err(mismatch(found, expected)),
        }
    }

    fn sized(&mut self) -> Coded<&'de [u8]> {
        let len = usize::try_from(u64::from_le_bytes(self.bytes()?)).map_err(|_| Damaged)?;
        self.rest.split_off(..len).ok_or(Damaged)
    }

    /// What follows a `tag` that should be that of a text or a name.
    #[inline]
    fn text(&mut self, tag: Tag) -> Coded<&'de str> {
        self.last_name = match tag {
            Tag::Name => {
                let number = usize::from(u16::from_le_bytes(self.bytes()?));
                self.names.get(number).ok_or(Damaged)?
            }
            Tag::Text | Tag::NewName => str::from_utf8(self.sized()?).map_err(|_| Damaged)?,
            other => return Err(mismatch(other, Tag::Name)),
        };
        if tag == Tag::NewName {
            self.names.push(self.last_name);
        }
        Ok(self.last_name)
    }

    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Coded<T>) -> Coded<T> {
        if self.nesting == MOST_NESTING {
            return Err(Damaged);
        }
        self.nesting += 1;
        read(self).inspect(|_| self.nesting -= 1)
    }

    /// Has `read` take all values up to an end.
    #[inline]
    fn enclosed<T>(&mut self, read: impl FnOnce(&mut Self) -> Coded<T>) -> Coded<T> {
        let value = self.nested(read)?;
        self.expect(Tag::End).map(|()| value)
    }

    #[inline]
    fn next<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Coded<Option<T::Value>> {
        if self.peek()? == Tag::End { Ok(None) } else { seed.deserialize(self).map(Some) }
    }
}

#[cold]
fn mismatch(found: Tag, expected: Tag) -> Flaw {
    de::Error::custom(format!("found {found:?} where the model has {expected:?}"))
}

macro_rules! numbers {
    ($($method:ident $visit:ident $type:ident $tag:ident,)+) => {
        $(#[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
            self.expect(Tag::$tag)?;
            visitor.$visit($type::from_le_bytes(self.bytes()?))
        })+

        fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
            match self.tag()? {
                $(Tag::$tag => visitor.$visit($type::from_le_bytes(self.bytes()?)),)+
                other => self.visit_other(other, visitor),
            }
        }
    };
}

impl<'de> Decoder<'de> {
    /// Whatever follows a `tag` that is not a number's.
    fn visit_other<V: Visitor<'de>>(&mut self, tag: Tag, visitor: V) -> Coded<V::Value> {
        match tag {
            Tag::Unit => visitor.visit_unit(),
            Tag::False | Tag::True => visitor.visit_bool(tag == Tag::True),
            Tag::None => visitor.visit_none(),
            Tag::Some => self.nested(|inner| visitor.visit_some(inner)),
            Tag::Char => visitor
                .visit_char(char::from_u32(u32::from_le_bytes(self.bytes()?)).ok_or(Damaged)?),
            Tag::Text | Tag::NewName | Tag::Name => visitor.visit_borrowed_str(self.text(tag)?),
            Tag::Bytes => visitor.visit_borrowed_bytes(self.sized()?),
            Tag::Sequence => self.enclosed(|inner| visitor.visit_seq(inner)),
            Tag::Map => self.enclosed(|inner| visitor.visit_map(inner)),
            Tag::Variant => self.nested(|inner| visitor.visit_map(OneEntry(inner, true))),
            _ => Err(Damaged),
        }
    }
}

type Name = &'static str;

impl<'de> Deserializer<'de> for &mut Decoder<'de> {
    type Error = Flaw;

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
        self.expect(Tag::Sequence)?;
        self.enclosed(|inner| visitor.visit_seq(inner))
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: Name,
        _: &'static [Name],
        visitor: V,
    ) -> Coded<V::Value> {
        self.expect(Tag::Map)?;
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
            Tag::Variant => self.nested(|inner| {
                visitor.visit_enum(de::value::MapAccessDeserializer::new(OneEntry(inner, true)))
            }),
            tag => visitor.visit_enum(self.text(tag)?.into_deserializer()),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, _: V) -> Coded<V::Value> {
        Err(de::Error::custom(format!("the model has no field `{}`", self.last_name)))
    }
}

impl<'de> de::SeqAccess<'de> for Decoder<'de> {
    type Error = Flaw;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Coded<Option<T::Value>> {
        self.next(seed)
    }
}

impl<'de> de::MapAccess<'de> for Decoder<'de> {
    type Error = Flaw;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Coded<Option<K::Value>> {
        self.next(seed)
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Coded<V::Value> {
        seed.deserialize(self)
    }
}

/// A variant as a map from its name to its value, and whether that is still to be read.
struct OneEntry<'a, 'de>(&'a mut Decoder<'de>, bool);

impl<'de> de::MapAccess<'de> for OneEntry<'_, 'de> {
    type Error = Flaw;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Coded<Option<K::Value>> {
        std::mem::take(&mut self.1).then(|| seed.deserialize(&mut *self.0)).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Coded<V::Value> {
        seed.deserialize(&mut *self.0)
    }
}
