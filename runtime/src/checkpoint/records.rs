//! This module defines a checkpoint's [`Header`], and decodes the *records* that follow it: first
//! one for each LP, and then one for each pending event.
//!
//! Resuming uses this code, and so does the check that a new checkpoint can be read back. The
//! records are written as plain tuples in [`save`](super::save), and must match the tuples that are
//! read here.

use serde::de::DeserializeOwned;

use crate::base::LpId;
use crate::encoding::{Coded, Decoder};
use crate::event::Key;
use crate::plan::Cut;
use crate::worker::Lp;

/// An LP with a state of type `S`, or a pending event with a payload of type `E`.
pub(super) enum Record<S, E> {
    Lp(LpId, Lp<S>),
    Event { key: Key, to: LpId, is_timer: bool, payload: E },
}

/// Decodes the records of one file. It counts the LPs across blocks, because nothing in the file
/// marks where the LPs end and the events begin.
pub(super) struct Records {
    lps_read: u32,
    lp_count: u32,
}

impl Records {
    pub fn new(lp_count: u32) -> Self {
        Self { lps_read: 0, lp_count }
    }

    pub fn has_all_lps(&self) -> bool {
        self.lps_read == self.lp_count
    }

    /// Decodes the next record. `decoder` must not be at the end of its block.
    #[inline]
    pub fn next<S: DeserializeOwned, E: DeserializeOwned>(
        &mut self,
        decoder: &mut Decoder,
    ) -> Coded<Record<S, E>> {
        if self.has_all_lps() {
            let (key, to, is_timer, payload) =
                decoder.value().map_err(|it| it.rooted_at("event"))?;
            return Ok(Record::Event { key, to, is_timer, payload });
        }
        let (rng, sends, executed, state) = decoder.value().map_err(|it| it.rooted_at("state"))?;
        let id = LpId(self.lps_read);
        self.lps_read += 1;
        Ok(Record::Lp(id, Lp { rng, sends, executed, latest: 0, state, journal: () }))
    }
}

/// The contents of a checkpoint's first block. The names of the fields are part of the file format.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Header {
    /// The name that the user gave the model when saving.
    pub model: String,
    /// The user's free text.
    pub note: String,
    pub lp_count: u32,
    pub cut: Cut,
}
