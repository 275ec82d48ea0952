//! How a model's states and events pass between ranks: as mail, and to rank 0 for its results and checkpoints.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::collective::{CAN_EXIST, Cluster};
use super::courier::Coding;
use crate::base::LpId;
use crate::encoding::{Coded, CodingError, Decoder, Encoder};
use crate::error::Error;
use crate::event::{Event, Payload};
use crate::mapping::Directory;
use crate::platform::memory::growth;
use crate::worker::{Lp, Message, quietly};

/// About what rank 0 takes in at a time, from all ranks together.
const BLOCK_BYTES: usize = 2 << 20;

/// A cluster, and the entry points that need `serde` types, captured where that is known.
pub(crate) struct Across<S, E> {
    pub cluster: Cluster,
    pub mail: Coding<Message<E>>,
    states: Coding<S>,
    events: Coding<E>,
}

impl<S, E> Clone for Across<S, E> {
    fn clone(&self) -> Self {
        Self { cluster: self.cluster.clone(), ..*self }
    }
}

fn coding<T: Serialize + DeserializeOwned>() -> Coding<T> {
    Coding { encode: |encoder, value| encoder.value(value), decode: |decoder| decoder.value() }
}

#[inline]
fn take_head(decoder: &mut Decoder) -> Coded<Event<()>> {
    Event::from_head_bytes(decoder.bytes()?).ok_or(CodingError::Damaged)
}

impl<S: Serialize + DeserializeOwned, E: Serialize + DeserializeOwned> Across<S, E> {
    pub fn new(cluster: &Cluster) -> Self {
        if !CAN_EXIST {
            unreachable!("there is no cluster");
        }
        let mail = Coding {
            encode: |encoder, message| match message {
                Message::Event(event) => {
                    encoder.block.extend_from_slice(&event.head_bytes());
                    encoder.block.push(1);
                    encoder.value(&*event.payload)
                }
                Message::Anti(anti) => {
                    encoder.block.extend_from_slice(&anti.head_bytes());
                    encoder.block.push(0);
                    Ok(())
                }
            },
            decode: |decoder| match (take_head(decoder)?, decoder.bytes()? == [1]) {
                (Event { key, to, tag, .. }, true) => Ok(Message::Event(Event {
                    key,
                    to,
                    tag,
                    payload: Payload::new(decoder.value()?),
                })),
                (anti, false) => Ok(Message::Anti(anti)),
            },
        };
        Self { cluster: cluster.clone(), mail, states: coding(), events: coding() }
    }
}

impl<S, E> Across<S, E> {
    /// Passes `take`, on rank 0, the LPs of all ranks by id. Each has so many `threads`, and finds its `own`.
    pub fn each_lp<'a>(
        &self,
        (directory, threads): (Directory, usize),
        own: &dyn Fn(LpId) -> Option<Lp<&'a S>>,
        take: &mut dyn FnMut(Lp<S>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut ids, mut count) = (directory.lps(), 1);
        while ids.len() > 0 {
            let chunk: Vec<LpId> = ids.by_ref().take(count).collect();
            let put = |encoder: &mut Encoder| {
                chunk.iter().filter_map(|&lp| own(lp)).try_for_each(|lp| {
                    encoder.value(&(lp.rng, lp.sends, lp.executed))?;
                    (self.states.encode)(encoder, lp.state)
                })
            };
            let bytes = self.pass(put, |blocks| {
                chunk.iter().try_for_each(|&lp| {
                    let decoder = &mut blocks[directory.owner(lp) / threads];
                    let ((rng, sends, executed), state) =
                        (decoder.value()?, (self.states.decode)(decoder)?);
                    take(Lp { rng, sends, executed, latest: 0, state, journal: () })
                })
            })?;
            count = (count * BLOCK_BYTES / bytes.max(1)).clamp(1, 8 * count);
        }
        Ok(())
    }

    /// The same for the pending events, in no order.
    pub fn each_event(
        &self,
        own: &mut dyn Iterator<Item = &Event<E>>,
        take: &mut impl FnMut(&Event<E>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        loop {
            let put = |encoder: &mut Encoder| {
                while encoder.block.len() <= BLOCK_BYTES / self.cluster.ranks()
                    && let Some(event) = own.next()
                {
                    encoder.block.extend_from_slice(&event.head_bytes());
                    (self.events.encode)(encoder, &event.payload)?;
                }
                Ok(())
            };
            let bytes = self.pass(put, |blocks| {
                for decoder in blocks {
                    while !decoder.is_done() {
                        let Event { key, to, tag, .. } = take_head(decoder)?;
                        take(&Event {
                            key,
                            to,
                            tag,
                            payload: Payload::new((self.events.decode)(decoder)?),
                        })?;
                    }
                }
                Ok(())
            })?;
            if bytes == 0 {
                return Ok(());
            }
        }
    }

    /// Each rank `put`s a block together, and rank 0 `take`s them all. Returns their size, or a failure, on all.
    fn pass(
        &self,
        put: impl FnOnce(&mut Encoder) -> Coded<()>,
        take: impl FnOnce(&mut [Decoder]) -> Result<(), Error>,
    ) -> Result<usize, Error> {
        let (cluster, mut encoder) = (&self.cluster, Encoder::default());
        cluster.agree(quietly(|| Ok(put(&mut encoder)?)).flatten())?;
        let taken = cluster.gather(&encoder.block).and_then(|blocks| {
            let read = || {
                growth::expect_decoding(blocks.iter().map(Vec::len).max().unwrap_or(0));
                take(&mut blocks.iter().map(|it| Decoder::noting_unread(it)).collect::<Vec<_>>())
            };
            if cluster.rank() == 0 { quietly(read).flatten() } else { Ok(()) }
        });
        cluster.agree(taken)?;
        Ok(cluster.all_gather(&encoder.block.len())?.into_iter().sum())
    }
}
