//! One worker's mail to and from other ranks. Workers encode and decode their own, so the thread that makes
//! the calls only copies bytes.

use std::sync::Arc;

use super::link::Link;
use crate::encoding::{Coded, Decoder, Encoder};
use crate::gvt::OtherRanks;
use crate::mailbox::{Colour, CrossRankMail};
use crate::platform::memory::growth;

/// A letter ends with the message that takes it beyond this, so that a flood is opened bit by bit.
const LETTER_BYTES: usize = 64 << 10;

/// How a `T` passes between ranks, captured where it is known to be a `serde` type.
pub(crate) struct Coding<T> {
    pub encode: fn(&mut Encoder, &T) -> Coded<()>,
    pub decode: fn(&mut Decoder) -> Coded<T>,
}

impl<T> Clone for Coding<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Coding<T> {}

pub(crate) struct Courier<T> {
    link: Arc<Link>,
    /// Among those of its rank. The first makes the calls, if no thread is dedicated to that.
    worker: usize,
    coding: Coding<T>,
    encoder: Encoder,
}

impl<T> Courier<T> {
    pub fn new(link: &Arc<Link>, worker: usize, coding: Coding<T>) -> Self {
        Self { link: Arc::clone(link), worker, coding, encoder: Encoder::default() }
    }
}

impl<T> CrossRankMail<T> for Courier<T> {
    fn export(&mut self, to: usize, colour: Colour, messages: &mut Vec<T>) {
        let mut rest = messages.drain(..);
        while rest.len() > 0 {
            self.encoder.clear();
            self.encoder.block.extend(self.link.envelope(to));
            self.encoder.block.push(colour.index() as u8);
            while self.encoder.block.len() < LETTER_BYTES
                && let Some(message) = rest.next()
            {
                growth::or_unwind(
                    (self.coding.encode)(&mut self.encoder, &message).map_err(Into::into),
                );
            }
            let block = &mut self.encoder.block;
            let is_large = block.len() > 2 * LETTER_BYTES;
            self.link.post(to, if is_large { std::mem::take(block) } else { block.clone() });
        }
    }

    fn import(&mut self, messages: &mut Vec<T>) -> Option<Colour> {
        let letter = self.link.collect(self.worker)?;
        growth::expect_decoding(letter.len());
        let mut decoder = Decoder::noting_unread(&letter[1..]);
        while !decoder.is_done() {
            let message = (self.coding.decode)(&mut decoder).map_err(Into::into);
            growth::push(messages, growth::or_unwind(message));
        }
        Some(Colour::from_index(letter[0].into()))
    }

    fn make_progress(&self) {
        if self.worker == 0 {
            self.link.make_progress();
        }
    }
}
