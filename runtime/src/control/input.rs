//! All that a round's decisions go by. Every rank has the same, and so decides the same.

use std::time::{Duration, Instant};

use super::balance::Load;
use super::budget::{MemoryStatus, Shortfall};
use super::report::Report;
use crate::cluster::Link;
use crate::event::Key;
use crate::gvt::Channel;
use crate::metrics::Moments;
use crate::outcome::Counters;
use crate::settings::ByteSize;

pub(super) struct RoundInput {
    pub total: Report,
    /// Across ranks, the least that any has.
    pub room: MemoryStatus,
    pub is_stopping: bool,
    /// By the real clock, for what is about the user's patience. Across ranks it is rank 0's.
    pub now: Instant,
}

impl RoundInput {
    /// Tells every rank this one's. Rounds are frequent, so it goes as plain words.
    pub fn tell(&self, link: &Link) {
        let Self { total, room, is_stopping, .. } = self;
        let keys = [total.least, total.halt, total.irreversible, total.speculative];
        let [needed, limit] =
            room.shortfall.map_or([0; 2], |it| [it.needed.bytes(), it.limit.bytes()]);
        let rest =
            [room.headroom, needed, limit, u64::from(*is_stopping), link.clock().as_nanos() as u64];
        let words = keys
            .iter()
            .flat_map(Key::fields)
            .chain(total.counters.words())
            .chain(total.lvt.words());
        let mut bytes = Vec::with_capacity(size_of::<Self>());
        words.chain(rest).for_each(|word| bytes.extend(word.to_le_bytes()));
        link.tell_bytes(Channel::Reports, &bytes);
    }

    /// That of all ranks, once all have told theirs. This one's workers joined the round at `joined_at`.
    pub fn hear(link: &Link, joined_at: Option<Instant>) -> Self {
        let all = link.hear_bytes(Channel::Reports).into_iter().flatten();
        let each = all.map(|bytes| Self::read(link, &bytes, joined_at));
        each.reduce(Self::merge).expect("every rank has told its own")
    }

    fn read(link: &Link, bytes: &[u8], joined_at: Option<Instant>) -> Self {
        let mut words = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes);
        let mut word = |()| words.next().unwrap_or_default();
        let [least, halt, irreversible, speculative] =
            [(); 4].map(|()| Key::from_fields([(); 3].map(&mut word)));
        let (counters, lvt) =
            (Counters::from_words(|| word(())), Moments::from_words([(); 5].map(&mut word)));
        let [headroom, needed, limit, is_stopping, nanos] = [(); 5].map(&mut word);
        let shortfall = Shortfall { needed: ByteSize::new(needed), limit: ByteSize::new(limit) };
        let (early_commits, held, load) = (0, 0, Load::default());
        Self {
            total: Report {
                least,
                halt,
                irreversible,
                speculative,
                counters,
                early_commits,
                held,
                lvt,
                load,
                joined_at,
            },
            room: MemoryStatus { headroom, shortfall: (needed > 0).then_some(shortfall) },
            is_stopping: is_stopping == 1,
            now: link.instant(Duration::from_nanos(nanos)),
        }
    }

    fn merge(self, other: Self) -> Self {
        let headroom = self.room.headroom.min(other.room.headroom);
        Self {
            total: self.total.merge(other.total),
            room: MemoryStatus {
                headroom,
                shortfall: self.room.shortfall.or(other.room.shortfall),
            },
            is_stopping: self.is_stopping || other.is_stopping,
            now: self.now,
        }
    }
}
