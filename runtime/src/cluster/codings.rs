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

/// How the mail of a model with events of type `E` is encoded.
pub(crate) type MailCoding<E> = Coding<Message<E>>;

/// A function that is shown events one by one.
pub(crate) type TakeEvent<'a, E> = &'a mut dyn FnMut(&Event<E>) -> Result<(), Error>;

/// The functions that need states and events to be `serde` types. They are captured where that is known, so
/// that a run within one process needs no such bound.
pub(crate) struct Codings<S, E> {
    pub mail: MailCoding<E>,
    states: Coding<S>,
    events: Coding<E>,
}

impl<S, E> Clone for Codings<S, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S, E> Copy for Codings<S, E> {}

fn coding<T: Serialize + DeserializeOwned>() -> Coding<T> {
    Coding { encode: |encoder, value| encoder.value(value), decode: |decoder| decoder.value() }
}

#[inline]
fn take_head(decoder: &mut Decoder) -> Coded<Event<()>> {
    Event::from_head_bytes(decoder.bytes()?).ok_or(CodingError::Damaged)
}

impl<S: Serialize + DeserializeOwned, E: Serialize + DeserializeOwned> Codings<S, E> {
    pub fn new() -> Self {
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
        Self { mail, states: coding(), events: coding() }
    }
}

impl<S, E> Codings<S, E> {
    /// Passes `take`, on rank 0, the LPs of all ranks by id. Each rank has this number of `threads`, and looks
    /// up its LPs with `own`.
    pub fn gather_lps<'a>(
        self,
        cluster: &Cluster,
        (directory, threads): (&Directory, usize),
        own: &dyn Fn(LpId) -> Option<Lp<&'a S>>,
        take: &mut dyn FnMut(Lp<S>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut ids, mut count, mut encoder) = (directory.lps(), 1, Encoder::default());
        while ids.len() > 0 {
            let chunk: Vec<LpId> = ids.by_ref().take(count).collect();
            let encoded = quietly(|| {
                chunk.iter().filter_map(|&lp| own(lp)).try_for_each(|lp| {
                    encoder.value(&(lp.rng, lp.sends, lp.executed))?;
                    Ok((self.states.encode)(&mut encoder, lp.state)?)
                })
            });
            let bytes = pass_to_rank_0(cluster, encoded.flatten(), &mut encoder, &mut |blocks| {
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

    /// Passes `take`, on rank 0, the pending events of all ranks in no order. `each_own` goes through this rank's.
    pub fn gather_events(
        self,
        cluster: &Cluster,
        each_own: &dyn Fn(TakeEvent<E>) -> Result<(), Error>,
        take: TakeEvent<E>,
    ) -> Result<(), Error> {
        let mut take_blocks = |blocks: &mut [Decoder]| {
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
        };
        let mut encoder = Encoder::default();
        each_own(&mut |event| {
            let encode = || {
                encoder.block.extend_from_slice(&event.head_bytes());
                Ok((self.events.encode)(&mut encoder, &event.payload)?)
            };
            let encoded = quietly(encode).flatten();
            if encoded.is_err() || encoder.block.len() > BLOCK_BYTES / cluster.ranks() {
                pass_to_rank_0(cluster, encoded, &mut encoder, &mut take_blocks)?;
            }
            Ok(())
        })?;
        // Other ranks may have more events, so this one takes part until all have sent empty blocks.
        while pass_to_rank_0(cluster, Ok(()), &mut encoder, &mut take_blocks)? > 0 {}
        Ok(())
    }
}

/// Every rank empties its `encoder`, and rank 0 gets to `take` all the blocks. Returns their total size. It
/// fails on every rank if any has not `encoded` its block, or if `take` fails.
fn pass_to_rank_0(
    cluster: &Cluster,
    encoded: Result<(), Error>,
    encoder: &mut Encoder,
    take: &mut dyn FnMut(&mut [Decoder]) -> Result<(), Error>,
) -> Result<usize, Error> {
    let block = std::mem::take(encoder).block;
    cluster.agree(encoded)?;
    let taken = cluster.gather(&block).and_then(|blocks| {
        let read = || {
            growth::expect_decoding(blocks.iter().map(Vec::len).max().unwrap_or(0));
            take(&mut blocks.iter().map(|it| Decoder::noting_unread(it)).collect::<Vec<_>>())
        };
        if cluster.rank() == 0 { quietly(read).flatten() } else { Ok(()) }
    });
    cluster.agree(taken)?;
    Ok(cluster.all_gather(&block.len())?.into_iter().sum())
}
