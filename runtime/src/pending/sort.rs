//! Sorts events by radix: on their times or, among ties, on the first field in which their keys differ.
//!
//! That field is usually the sender. The sort is stable and events come oldest first, so those of one
//! sender are in order already, and the last pass has only to see that they are.

use std::ops::Range;

use super::tuning::Geometry;
use crate::event::{Event, Key};

pub(super) const FEWEST_FOR_RADIX: usize = 12;

/// Events to be sorted. All are `Some`: the option is free, and lets them be taken in any order.
type Places<P> = [Option<Event<P>>];

/// An event's index, below its rank of 16 bits.
#[derive(Clone, Copy, Default)]
struct Entry(u64);

impl Entry {
    #[inline(always)]
    fn new(rank: u16, index: usize) -> Self {
        Self(u64::from(rank) << 48 | index as u64)
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0 as u32 as usize
    }

    /// The first or second of the rank's leading digits.
    #[inline(always)]
    fn digit<const BASE: usize>(self, place: u32) -> usize {
        (self.0 >> (u64::BITS - place * BASE.ilog2())) as usize % BASE
    }

    #[inline(always)]
    fn has_rank_of(self, other: Self) -> bool {
        (self.0 ^ other.0) >> 48 == 0
    }

    #[inline(always)]
    fn event<P>(self, places: &Places<P>) -> &Event<P> {
        places[self.index()].as_ref().expect("no event is taken during a sort")
    }
}

#[derive(Default)]
pub(super) struct Sorter {
    entries: Vec<Entry>,
    scratch: Vec<Entry>,
}

impl Sorter {
    /// Empties `places`, and appends their events to `sorted` from the greatest down. It saves a pass
    /// if they are one `tick` of a geometry with no ring. Returns roughly how many distinct times there are.
    #[inline(never)]
    pub fn sort_into<P>(
        &mut self,
        sorted: &mut Vec<Event<P>>,
        places: &mut Vec<Option<Event<P>>>,
        tick: Option<Geometry>,
    ) -> usize {
        let Self { entries, scratch } = self;
        let len = places.len();
        if entries.len() < len {
            entries.resize(len, Entry::default());
            scratch.resize(len, Entry::default());
        }
        let (entries, scratch) = (&mut entries[..len], &mut scratch[..len]);
        let time = |index: usize| places[index].as_ref().map(|event| event.key.time_bits);
        let seems_tied = time(0) == time(len / 2) && time(0) == time(len - 1);
        let instants = match tick.filter(|_| len >= FEWEST_FOR_RADIX && !seems_tied) {
            Some(geometry) => by_slot(entries, scratch, places, geometry),
            None => {
                entries.iter_mut().zip(0..).for_each(|(entry, index)| *entry = Entry(index));
                if by_key(entries, scratch, places) { 1 } else { len }
            }
        };
        let take = |entry: &Entry| places[entry.index()].take().expect("each is taken once");
        sorted.extend(entries.iter().rev().map(take));
        places.clear();
        instants
    }
}

/// Fills `entries`, from the least event up. Returns roughly how many distinct times there are.
#[inline(always)]
fn by_slot<P>(
    entries: &mut [Entry],
    scratch: &mut [Entry],
    places: &Places<P>,
    geometry: Geometry,
) -> usize {
    by_rank(entries, scratch, |index, _| {
        let time = places[index].as_ref().map_or(0.0, |event| event.key.time());
        Entry::new(geometry.slot(time) as u16, index)
    });

    let (mut from, mut instants) = (0, entries.len());
    while let Some(offset) =
        entries[from..].windows(2).position(|pair| pair[0].has_rank_of(pair[1]))
    {
        let run = run_around(entries, from + offset, from);
        from = run.end;
        if by_key(&mut entries[run.clone()], scratch, places) {
            instants -= run.len() - 1;
        }
    }
    instants
}

/// Orders `entries` from the least event up, and says whether they all have one time.
#[inline]
fn by_key<P>(entries: &mut [Entry], scratch: &mut [Entry], places: &Places<P>) -> bool {
    if entries.len() < FEWEST_FOR_RADIX || !by_first_difference(entries, scratch, places) {
        entries.sort_unstable_by_key(|entry| entry.event(places));
    }
    let time = |entry: Option<&Entry>| entry.map(|entry| entry.event(places).key.time_bits);
    time(entries.first()) == time(entries.last())
}

/// Returns false if all have one key.
#[inline(never)]
fn by_first_difference<P>(
    entries: &mut [Entry],
    scratch: &mut [Entry],
    places: &Places<P>,
) -> bool {
    let key = |entry: &Entry| -> &Key { &entry.event(places).key };
    let (first, mut differences) = (key(&entries[0]).fields(), [0; 3]);
    for entry in &*entries {
        let fields = key(entry).fields();
        (0..3).for_each(|field| differences[field] |= fields[field] ^ first[field]);
    }
    let Some(field) = differences.iter().position(|&bits| bits != 0) else { return false };

    let same_bits = differences[field].leading_zeros();
    by_rank(entries, scratch, |_, entry| {
        Entry::new((key(&entry).field(field) << same_bits >> 48) as u16, entry.index())
    });

    // A run of one rank spans less than all do, so sorting it again comes to an end.
    let mut from = 0;
    let is_unordered = |pair: &[Entry]| !key(&pair[0]).is_below_evenly(key(&pair[1]));
    while let Some(offset) = entries[from..].windows(2).position(is_unordered) {
        let run = run_around(entries, from + offset, from);
        from = run.end;
        by_key(&mut entries[run], scratch, places);
    }
    true
}

/// The entries from `from` on that have the rank of the one `at`.
fn run_around(entries: &[Entry], at: usize, from: usize) -> Range<usize> {
    let is_in_run = |entry: &&Entry| entry.has_rank_of(entries[at]);
    let before = entries[from..at].iter().rev().take_while(is_in_run).count();
    at - before..at + entries[at..].iter().take_while(is_in_run).count()
}

/// Has `rank` renew each entry, given its place, and then sorts them stably on their leading bits.
/// Those are so many that few events share them, and the rest are cleared.
#[inline(always)]
fn by_rank(entries: &mut [Entry], scratch: &mut [Entry], rank: impl Fn(usize, Entry) -> Entry) {
    match entries.len() {
        ..32 => by_digits::<16>(entries, scratch, rank),
        32..128 => by_digits::<64>(entries, scratch, rank),
        _ => by_digits::<256>(entries, scratch, rank),
    }
}

#[inline(always)]
fn by_digits<const BASE: usize>(
    entries: &mut [Entry],
    scratch: &mut [Entry],
    rank: impl Fn(usize, Entry) -> Entry,
) {
    let unused = (u64::MAX >> (2 * BASE.ilog2())) & (u64::MAX << 48);
    // The two digits' counts lie side by side, so that one pass sums both.
    let mut counts = [[0; 2]; BASE];
    for (place, entry) in entries.iter_mut().enumerate() {
        *entry = Entry(rank(place, *entry).0 & !unused);
        counts[entry.digit::<BASE>(1)][0] += 1;
        counts[entry.digit::<BASE>(2)][1] += 1;
    }
    scatter(entries, scratch, &mut counts);
}

#[inline(never)]
fn scatter<const BASE: usize>(
    entries: &mut [Entry],
    scratch: &mut [Entry],
    counts: &mut [[u32; 2]; BASE],
) {
    let (scratch, mut sum) = (&mut scratch[..entries.len()], 0);
    for count in &mut *counts {
        let both = u64::from(count[1]) << 32 | u64::from(count[0]);
        (*count, sum) = ([sum as u32, (sum >> 32) as u32], sum + both);
    }
    for &entry in &*entries {
        let next = &mut counts[entry.digit::<BASE>(2)][1];
        scratch[std::mem::replace(next, *next + 1) as usize] = entry;
    }
    for &entry in &*scratch {
        let next = &mut counts[entry.digit::<BASE>(1)][0];
        entries[std::mem::replace(next, *next + 1) as usize] = entry;
    }
}
