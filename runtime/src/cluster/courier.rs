//! This module encodes and decodes the mail between one worker and the workers of other ranks.
//!
//! Each worker has a [`Courier`], which packs its messages into the *letters* that the [`Link`]
//! carries. After its envelope, a letter has one byte for the messages' [`Colour`], and then the
//! encoded messages. Every worker encodes and decodes its own letters, so the thread that calls MPI
//! only has to copy bytes.

use std::sync::Arc;

use super::link::Link;
use crate::encoding::{Coded, Decoder, Encoder};
use crate::gvt::OtherRanks;
use crate::mailbox::{Colour, CrossRankMail};
use crate::platform::memory::growth;

/// A letter takes no more messages once it has reached this size. The receiver can thus decode a
/// flood of mail a little at a time.
const LETTER_BYTES: usize = 64 << 10;

/// The functions that encode and decode a `T`. They are stored as pointers where `T` is known to
/// implement the `serde` traits, so the code that calls them needs no such bound.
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

/// One worker's access to the link, for messages of type `T`.
pub(crate) struct Courier<T> {
    link: Arc<Link>,
    /// The worker's index within its rank. If no thread is dedicated to pumping the link, worker 0
    /// pumps it on behalf of all mailboxes.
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
