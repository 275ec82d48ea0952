//! Reads the values that follow a checkpoint's header: first each LP, and then each pending event.

use serde::de::DeserializeOwned;

use crate::base::LpId;
use crate::encoding::{Coded, Decoder};
use crate::event::Key;
use crate::plan::Cut;
use crate::worker::Lp;

pub(super) enum Record<S, E> {
    Lp(LpId, Lp<S>),
    Event { key: Key, to: LpId, is_timer: bool, payload: E },
}

/// Counts the LPs over all blocks, since nothing else says where the events begin.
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

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Header {
    pub model: String,
    pub note: String,
    pub lp_count: u32,
    pub cut: Cut,
}
