//! Unsorted buckets for future events. Time is cut into equal spans, and here a *tick* is the number of a
//! span. The events of one span are what an engine usually takes as [its tick](super::tick).
//!
//! Each of the next 512 to 1024 ticks has a *near* bucket of its own. Later events wait in [far](super::far)
//! buckets, by blocks of 512 ticks, and move to the near ones a block at a time as the cursor comes closer.

use std::hint::{cold_path, select_unpredictable};
use std::mem;
use std::ops::Range;

use super::chunks::{Chunk, Pool};
use super::far::FarBuckets;
use super::tuning::Geometry;
use crate::event::Event;
use crate::platform::memory::growth;
use crate::platform::{deal, prefetch};

const BLOCK_BUCKETS: u64 = 512;
const NEAR: usize = 2 * BLOCK_BUCKETS as usize;
const WORDS: usize = NEAR / 64;
/// Three more vectors follow the near buckets' chunks, so that an event's place is a number that can be
/// picked with no branch. The last never has room, which sends an event the slow way, to a far bucket.
const LATE: u16 = NEAR as u16;
const FOREIGN: u16 = LATE + 1;
const FAR: u16 = LATE + 2;
const NEWEST_BYTES: usize = 8192;
/// The chunks of a bucket that are fetched ahead when it is opened.
const PREFETCHED_CHUNKS: usize = 32;

pub(super) struct Wheel<P> {
    /// The last tick opened. Every event in the wheel is in a later one.
    cursor: u64,
    /// The first tick that has no near bucket. It begins a block.
    near_end: u64,
    /// The events in buckets.
    len: usize,
    /// The newest events, which are put in their buckets many at a time.
    newest: Chunk<P>,
    /// The chunk that each near bucket is filling, and those that it has filled.
    filling: Box<[Chunk<P>; NEAR + 3]>,
    full: Box<[Vec<Chunk<P>>; NEAR]>,
    occupied: [u64; WORDS],
    far: FarBuckets<P>,
    pool: Pool<P>,
}

fn empty_vectors<T, const N: usize>() -> Box<[Vec<T>; N]> {
    let vectors: Vec<_> = std::iter::repeat_with(Vec::new).take(N).collect();
    vectors.try_into().ok().expect("the length is right")
}

/// The last block that has near buckets when the wheel is at `cursor`.
#[inline(always)]
fn last_near_block(cursor: u64) -> u64 {
    (cursor + 1) / BLOCK_BUCKETS + 1
}

#[inline(always)]
fn place_of(bucket: u64, near_end: u64) -> u16 {
    select_unpredictable(bucket < near_end, (bucket as usize % NEAR) as u16, FAR)
}

impl<P> Wheel<P> {
    pub fn new(cursor: u64) -> Self {
        Self {
            cursor,
            near_end: (last_near_block(cursor) + 1) * BLOCK_BUCKETS,
            len: 0,
            newest: Vec::new(),
            filling: empty_vectors(),
            full: empty_vectors(),
            occupied: [0; WORDS],
            far: FarBuckets::new(last_near_block(cursor)),
            pool: Pool::new(),
        }
    }

    #[inline(always)]
    pub fn cursor(&self) -> u64 {
        self.cursor
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len + self.newest.len()
    }

    /// The event's tick must be above the cursor.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>, geometry: &Geometry) {
        if self.newest.len() == self.newest.capacity() {
            cold_path();
            self.place_newest(*geometry);
        }
        self.newest.push(event);
    }

    #[inline(never)]
    fn place_newest(&mut self, geometry: Geometry) {
        let mut newest = mem::take(&mut self.newest);
        self.len += newest.len();
        self.place_all(&mut newest, geometry);
        newest.reserve_exact((NEWEST_BYTES / size_of::<Event<P>>()).max(1));
        self.newest = newest;
    }

    #[inline(never)]
    fn place_all(&mut self, events: &mut Chunk<P>, geometry: Geometry) {
        let near_end = self.near_end;
        self.deal(events, geometry, |event| place_of(geometry.bucket(event.key.time()), near_end));
    }

    /// Empties `events`, each into the place that `locate` gives it.
    #[inline(always)]
    fn deal(
        &mut self,
        events: &mut Chunk<P>,
        geometry: Geometry,
        locate: impl Fn(&Event<P>) -> u16,
    ) {
        deal(
            events,
            self,
            locate,
            |wheel, place| &mut wheel.filling[place],
            |wheel, place, event| match place as u16 {
                FAR => wheel.far_chunk(geometry.bucket(event.key.time())),
                _ => wheel.start_chunk(place),
            },
        );
    }

    /// Empties `events` into their buckets, and returns how many have gone there. It holds back the
    /// [foreign](Self::foreign) events, whose LPs are not among the `own` ids, and the [late](Self::late)
    /// ones, whose ticks are not after `last_late_bucket`. That tick must not be before the cursor.
    /// If the events are known to be `ALL_OWN`, their ids are not looked at.
    #[inline(always)]
    pub fn file<const ALL_OWN: bool>(
        &mut self,
        events: &mut Chunk<P>,
        geometry: Geometry,
        own: Range<u32>,
        last_late_bucket: u64,
    ) -> usize {
        let held_back = |wheel: &Self| {
            wheel.filling[usize::from(LATE)].len() + wheel.filling[usize::from(FOREIGN)].len()
        };
        let (all, near_end, own_count) =
            (events.len() + held_back(self), self.near_end, own.end - own.start);
        self.deal(events, geometry, |event| {
            let bucket = geometry.bucket_without_ring(event.key.time());
            let place =
                select_unpredictable(bucket <= last_late_bucket, LATE, place_of(bucket, near_end));
            let is_own = ALL_OWN || event.to.0.wrapping_sub(own.start) < own_count;
            select_unpredictable(is_own, place, FOREIGN)
        });
        let filed = all - held_back(self);
        self.len += filed;
        filed
    }

    #[inline(always)]
    pub fn late(&mut self) -> &mut Vec<Event<P>> {
        &mut self.filling[usize::from(LATE)]
    }

    #[inline(always)]
    pub fn foreign(&mut self) -> &mut Vec<Event<P>> {
        &mut self.filling[usize::from(FOREIGN)]
    }

    /// A chunk with room for an event of a `bucket` that has no near bucket.
    #[inline(never)]
    fn far_chunk(&mut self, bucket: u64) -> &mut Chunk<P> {
        self.far.chunk_for(bucket / BLOCK_BUCKETS, &mut self.pool)
    }

    /// Makes room at a `place` whose vector is full.
    #[inline(never)]
    fn start_chunk(&mut self, place: usize) -> &mut Chunk<P> {
        if place < NEAR {
            self.occupied[place / 64] |= 1 << (place % 64);
            self.pool.renew(&mut self.filling[place], &mut self.full[place]);
        } else {
            growth::reserve(&mut self.filling[place], 1);
        }
        &mut self.filling[place]
    }

    /// Keeps an emptied chunk for reuse.
    pub fn recycle(&mut self, chunk: Chunk<P>) {
        self.pool.give_back(chunk);
    }

    /// Moves the cursor to the next tick that has events, and has `open` empty their chunks. If there is
    /// none up to `last_bucket`, it moves there. An empty wheel needs a `last_bucket` that some time has.
    #[inline]
    pub fn advance(
        &mut self,
        last_bucket: u64,
        geometry: Geometry,
        open: impl FnMut(&mut Chunk<P>),
    ) {
        self.place_any_newest(geometry);
        loop {
            let near = self.first_near();
            let first = near.or_else(|| Some(self.far.first_block()? * BLOCK_BUCKETS));
            match first.filter(|&bucket| bucket <= last_bucket) {
                Some(bucket) if near.is_some() => return self.open(bucket, geometry, open),
                Some(block_start) => self.move_cursor(block_start - 1, geometry),
                None => return self.move_cursor(last_bucket, geometry),
            }
        }
    }

    /// The next tick that has events, and about how many, if it has a near bucket.
    #[inline(always)]
    pub fn upcoming(&mut self, geometry: Geometry) -> Option<(u64, usize)> {
        self.place_any_newest(geometry);
        let bucket = self.first_near()?;
        let (last, full) =
            (&self.filling[bucket as usize % NEAR], &self.full[bucket as usize % NEAR]);
        Some((bucket, last.len() + full.len() * last.capacity()))
    }

    /// Moves the cursor to the [upcoming](Self::upcoming) tick, and has `open` empty its chunks.
    #[inline(always)]
    pub fn open(&mut self, bucket: u64, geometry: Geometry, mut open: impl FnMut(&mut Chunk<P>)) {
        let place = bucket as usize % NEAR;
        self.occupied[place / 64] &= !(1 << (place % 64));
        let (last, full) = (mem::take(&mut self.filling[place]), &mut self.full[place]);
        let mut empty = |mut chunk: Chunk<P>| {
            self.len -= chunk.len();
            open(&mut chunk);
            self.pool.give_back(chunk);
        };
        if !full.is_empty() {
            full.iter().take(PREFETCHED_CHUNKS).for_each(|chunk| prefetch(chunk.as_ptr()));
            full.drain(..).for_each(&mut empty);
            // The list of a large tie would otherwise be kept at every place that has had one.
            full.shrink_to(4 * PREFETCHED_CHUNKS);
        }
        empty(last);
        self.move_cursor(bucket, geometry);
    }

    /// Whether the tick right after the cursor is known to have events.
    #[inline(always)]
    pub fn has_next_bucket(&self) -> bool {
        let place = (self.cursor + 1) as usize % NEAR;
        self.occupied[place / 64] >> (place % 64) & 1 == 1
    }

    #[inline(always)]
    fn place_any_newest(&mut self, geometry: Geometry) {
        if !self.newest.is_empty() {
            self.place_newest(geometry);
        }
    }

    /// The first tick whose near bucket has events.
    #[inline(always)]
    fn first_near(&self) -> Option<u64> {
        let mut bucket = self.cursor + 1;
        while bucket < self.near_end {
            let later = self.occupied[bucket as usize / 64 % WORDS] >> (bucket % 64);
            if later != 0 {
                return Some(bucket + u64::from(later.trailing_zeros()));
            }
            bucket = (bucket | 63) + 1;
        }
        None
    }

    /// No event may be at or before `cursor`.
    #[inline(always)]
    fn move_cursor(&mut self, cursor: u64, geometry: Geometry) {
        self.cursor = cursor;
        if cursor + 1 + BLOCK_BUCKETS >= self.near_end {
            self.bring_near(geometry);
        }
    }

    /// Gives near buckets to the blocks that the cursor has come close to.
    #[inline(never)]
    fn bring_near(&mut self, geometry: Geometry) {
        let last_block = last_near_block(self.cursor);
        while let Some((block, chunks)) = self.far.open_first(last_block) {
            self.near_end = (block + 1) * BLOCK_BUCKETS;
            for mut chunk in chunks {
                self.place_all(&mut chunk, geometry);
                self.pool.give_back(chunk);
            }
        }
        self.near_end = (last_block + 1) * BLOCK_BUCKETS;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Event<P>> {
        let near = self.filling.iter().chain(self.full.iter().flatten());
        near.chain(self.far.chunks()).chain([&self.newest]).flatten()
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Chunk<P>> {
        let (full, filling): (Box<[_]>, Box<[_]>) = (self.full, self.filling);
        full.into_iter().flatten().chain(filling).chain(self.far.into_chunks()).chain([self.newest])
    }
}
