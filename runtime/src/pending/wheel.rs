//! The timing wheel, which holds future events unsorted, by bucket.
//!
//! A bucket is a span of virtual time, and is known by its number. To *open* a bucket is to take
//! all its events out. Buckets are opened in order, and the *cursor* is the last bucket that was
//! opened or skipped.
//!
//! The next 512 to 1024 buckets are *near*. Each near bucket has its own *place* in a circular
//! array, so an event reaches it in one step. Events of later buckets wait in a
//! [hierarchy](super::far), by *blocks* of 512 buckets. As the cursor approaches a block, the
//! block's events move to their near buckets.

use std::hint::{cold_path, select_unpredictable};
use std::mem;
use std::ops::Range;

use super::chunks::{Chunk, Pool};
use super::far::FarBuckets;
use super::tuning::Geometry;
use crate::event::Event;
use crate::platform::memory::growth;
use crate::platform::{distribute, prefetch};

/// The number of buckets in a block.
const BLOCK_BUCKETS: u64 = 512;
/// The number of places for near buckets.
const NEAR: usize = 2 * BLOCK_BUCKETS as usize;
/// The number of words in the bitmap of occupied places.
const WORDS: usize = NEAR / 64;
/// The place for [late](Wheel::late) events. It is the first of three extra places that follow
/// those of the near buckets. With them, every event's destination is just an index, which can be
/// chosen without a branch.
const LATE: u16 = NEAR as u16;
/// The place for [foreign](Wheel::foreign) events.
const FOREIGN: u16 = LATE + 1;
/// The place for events that have no near bucket. Its vector never has room, so such an event
/// always takes the slow path, which puts it in the hierarchy.
const FAR: u16 = LATE + 2;
/// The size of the buffer in which pushed events gather before they go to their buckets.
const NEWEST_BYTES: usize = 8192;
/// How many of a bucket's chunks are prefetched when it is opened.
const PREFETCHED_CHUNKS: usize = 32;

/// The events of all buckets after the cursor. Each method that takes a [`Geometry`] must be given
/// the same one for the wheel's whole life.
pub(super) struct Wheel<P> {
    /// The last bucket that was opened or skipped. Every event in the wheel is in a later one.
    cursor: u64,
    /// The first bucket that is not near. It begins a block.
    near_end: u64,
    /// The number of events in near and far buckets. Those in `newest` are not counted.
    len: usize,
    /// The events that were pushed most recently. They are put in their buckets many at a time.
    newest: Chunk<P>,
    /// For each place, the chunk that is being filled.
    filling: Box<[Chunk<P>; NEAR + 3]>,
    /// For each near bucket's place, the chunks that are already full.
    full: Box<[Vec<Chunk<P>>; NEAR]>,
    /// One bit for each near bucket's place, which is set if the bucket has events.
    occupied: [u64; WORDS],
    far: FarBuckets<P>,
    pool: Pool<P>,
}

fn empty_vectors<T, const N: usize>() -> Box<[Vec<T>; N]> {
    let vectors: Vec<_> = std::iter::repeat_with(Vec::new).take(N).collect();
    vectors.try_into().ok().expect("the length is right")
}

/// The last block whose buckets are near when the wheel is at `cursor`.
#[inline(always)]
fn last_near_block(cursor: u64) -> u64 {
    (cursor + 1) / BLOCK_BUCKETS + 1
}

/// The place for an event of `bucket`, which is [`FAR`] unless the bucket is near.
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

    /// Adds an event, whose bucket must be after the cursor.
    #[inline(always)]
    pub fn push(&mut self, event: Event<P>, geometry: &Geometry) {
        if self.newest.len() == self.newest.capacity() {
            cold_path();
            self.place_newest(*geometry);
        }
        self.newest.push(event);
    }

    /// Moves the events in `newest` to their buckets, and makes sure that `newest` has room again.
    #[inline(never)]
    fn place_newest(&mut self, geometry: Geometry) {
        let mut newest = mem::take(&mut self.newest);
        self.len += newest.len();
        self.place_all(&mut newest, geometry);
        newest.reserve_exact((NEWEST_BYTES / size_of::<Event<P>>()).max(1));
        self.newest = newest;
    }

    /// Empties `events` into their buckets, without counting them in `len`.
    #[inline(never)]
    fn place_all(&mut self, events: &mut Chunk<P>, geometry: Geometry) {
        let near_end = self.near_end;
        self.distribute(events, geometry, |event| {
            place_of(geometry.bucket(event.key.time()), near_end)
        });
    }

    /// Empties `events`, and puts each event in the place that `locate` returns for it.
    #[inline(always)]
    fn distribute(
        &mut self,
        events: &mut Chunk<P>,
        geometry: Geometry,
        locate: impl Fn(&Event<P>) -> u16,
    ) {
        distribute(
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

    /// Empties `events` into their buckets, and returns how many went there. The geometry must have
    /// no ring.
    ///
    /// An event is held back as [foreign](Self::foreign) if the id of its LP is not in `own`. That
    /// test is skipped if `ALL_OWN` is true. Any other event is held back as [late](Self::late) if
    /// its bucket is not after `last_late_bucket`, which must not be before the cursor.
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
        self.distribute(events, geometry, |event| {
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

    /// The events that [`file`](Self::file) has held back because their buckets are too early.
    #[inline(always)]
    pub fn late(&mut self) -> &mut Vec<Event<P>> {
        &mut self.filling[usize::from(LATE)]
    }

    /// The events that [`file`](Self::file) has held back because they are for other workers.
    #[inline(always)]
    pub fn foreign(&mut self) -> &mut Vec<Event<P>> {
        &mut self.filling[usize::from(FOREIGN)]
    }

    /// Returns a chunk with room for an event of `bucket`, which is not near.
    #[inline(never)]
    fn far_chunk(&mut self, bucket: u64) -> &mut Chunk<P> {
        self.far.chunk_for(bucket / BLOCK_BUCKETS, &mut self.pool)
    }

    /// Makes room at a `place` whose vector has none. An empty near bucket has no chunk at all, so
    /// its first event always comes here, and this is where the bucket is marked as occupied.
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

    /// Moves the cursor to the next bucket that has events, and calls `open` to empty each of its
    /// chunks. If no bucket up to `last_bucket` has events, the cursor moves to `last_bucket`.
    ///
    /// If the wheel may be empty, `last_bucket` must be the bucket of a real time, not `u64::MAX`.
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

    /// Returns the next bucket that has events and roughly how many it has, if that bucket is near.
    #[inline(always)]
    pub fn upcoming(&mut self, geometry: Geometry) -> Option<(u64, usize)> {
        self.place_any_newest(geometry);
        let bucket = self.first_near()?;
        let (last, full) =
            (&self.filling[bucket as usize % NEAR], &self.full[bucket as usize % NEAR]);
        Some((bucket, last.len() + full.len() * last.capacity()))
    }

    /// Moves the cursor to `bucket`, which must be the [upcoming](Self::upcoming) one, and calls
    /// `open` to empty each of its chunks.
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
            // Otherwise every place that has ever held a very large bucket would keep a long list.
            full.shrink_to(4 * PREFETCHED_CHUNKS);
        }
        empty(last);
        self.move_cursor(bucket, geometry);
    }

    /// Whether the bucket right after the cursor is known to have events. Events that are still in
    /// `newest` are not considered.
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

    /// The first near bucket that has events.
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

    /// Sets the cursor. No event may be in the bucket `cursor` or an earlier one.
    #[inline(always)]
    fn move_cursor(&mut self, cursor: u64, geometry: Geometry) {
        self.cursor = cursor;
        if cursor + 1 + BLOCK_BUCKETS >= self.near_end {
            self.bring_near(geometry);
        }
    }

    /// Moves the events of the blocks that have become near from the hierarchy to their buckets.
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
