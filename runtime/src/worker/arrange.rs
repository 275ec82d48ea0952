//! Puts a tick's events in an order in which they can run.
//!
//! Causality only requires that each LP sees its own events in order. So LPs are hashed into
//! *classes*, and only the events of each class are ordered among themselves. There are enough
//! classes that two LPs of a tick seldom share one. An event's *index* is its distance from the
//! start of the tick, and a *clash* is an event that has another event of its class at a lower
//! index.
//!
//! There are two ways to arrange a tick:
//!
//! - Most ticks have few clashes. A *mark* for each class records the index of the class's last
//!   event, which reveals the clashes. The events of a class then swap places until they are in
//!   order, and all other events stay where they are.
//! - A tick with many clashes is *grouped*: it is sorted by class, and each class is sorted by key.
//!   Each LP then runs its events together.

use super::history::Surveyor;
use super::ring_buffer::Places;
use crate::base::LpId;
use crate::event::{Event, Key};
use crate::mapping::Directory;
use crate::pending::Sorter;
use crate::platform::memory::growth;
use crate::platform::{cache, drain_into, drain_with_peek, take_all};

/// The number of classes for each event of an ungrouped tick. It is large enough that few events
/// share a class by chance.
const CLASSES_PER_EVENT: usize = 32;
/// A tick is grouped without a try at swapping if it has more events than this, and also more
/// events than the worker has LPs.
const MOST_UNGROUPED: usize = 512;
/// The number of ticks that are grouped after swapping has proved too slow, before swapping is
/// tried again.
const GROUPED_TICKS: u32 = 32;
/// A group of more events than this is sorted by radix, and a smaller one by insertion.
const MOST_INSERTED: u32 = 16;
/// A tick up to this size is assumed to fit in the cache. Grouping a larger tick uses prefetching.
const CACHED_TICK_BYTES: usize = 128 << 10;
/// How many events ahead grouping prefetches the place that an event will move to.
const PREFETCH_DISTANCE: usize = 16;

/// Maps an LP to its class.
///
/// In a tick that is large enough to give each LP its own class, the classes rise with the LPs'
/// ids. A grouped tick then sends in the order of its senders, so those of its sends that have
/// equal times need little sorting.
#[derive(Clone, Copy)]
struct Classes {
    first_id: u32,
    /// The base-2 logarithm of the usual gap between the ids of the worker's LPs.
    shift: u32,
    /// The number of classes, which is a power of two, minus 1.
    mask: usize,
}

impl Classes {
    #[inline(always)]
    fn of(self, lp: LpId) -> usize {
        lp.0.wrapping_sub(self.first_id) as usize >> self.shift & self.mask
    }
}

/// Arranges ticks, and remembers enough about the latest tick to find an LP's later events in it.
pub(crate) struct Arranger<P> {
    /// The number of LPs that the worker has.
    lps: usize,
    classes: Classes,
    /// For each class, `stamp` plus the index of the class's last event. A mark below `stamp` means
    /// that the class has no event in an ungrouped tick.
    marks: Vec<u32>,
    /// The base of this tick's marks. It is above all marks of earlier ticks, so the marks need no
    /// clearing between ticks.
    stamp: u32,
    next_stamp: u32,
    /// For the index of each clash, the mark of the previous event in its class. The other entries
    /// are left from earlier ticks, and are below `stamp`. A grouped tick does not use this.
    earlier: Vec<u32>,
    /// The indices of the clashes. Only the first `clash_count` entries are of this tick.
    clashes: Vec<u32>,
    clash_count: usize,
    is_grouped: bool,
    /// The number of ticks that are still to be grouped before swapping is tried again.
    ticks_to_group: u32,
    sorter: Sorter,
    /// Scratch space for the output of `sorter`.
    sorted: Vec<Event<P>>,
}

impl<P> Arranger<P> {
    /// Creates the arranger of a worker that has `lps` LPs.
    pub fn new(lps: usize, directory: &Directory) -> Self {
        let (first_id, shift) = (directory.first_id(), directory.id_stride().ilog2());
        Self {
            lps,
            classes: Classes { first_id, shift, mask: 0 },
            marks: Vec::new(),
            stamp: 0,
            next_stamp: 1,
            earlier: Vec::new(),
            clashes: Vec::new(),
            clash_count: 0,
            is_grouped: false,
            ticks_to_group: 0,
            sorter: Sorter::default(),
            sorted: Vec::new(),
        }
    }

    /// Moves all `events` into the `ring`, from position `start` on, with each LP's events in
    /// order. Returns a surveyor that has seen every event.
    #[inline(always)]
    pub fn arrange(
        &mut self,
        events: &mut Vec<Event<P>>,
        mut ring: Places<Option<Event<P>>>,
        start: u32,
    ) -> Surveyor {
        let len = events.len();
        if self.ticks_to_group > 0 {
            self.ticks_to_group -= 1;
        } else if len <= MOST_UNGROUPED.max(self.lps) {
            let surveyor = self.mark(events, ring.pieces(start, len));
            if self.swap_clashes(&mut ring, start, len) {
                return surveyor;
            }
            self.ticks_to_group = GROUPED_TICKS;
            ring.pieces(start, len).into_iter().for_each(|piece| take_all(piece, events));
        }
        self.group(events, ring, start)
    }

    /// Whether a recent tick had so many events for a few LPs that swapping them was too slow.
    pub fn has_hot_lps(&self) -> bool {
        self.ticks_to_group > 0
    }

    /// Whether the last tick was grouped.
    #[inline(always)]
    pub fn is_grouped(&self) -> bool {
        self.is_grouped
    }

    /// Whether the last tick may have two events for one LP. If this is false, it certainly has
    /// not.
    #[inline(always)]
    pub fn has_clashes(&self) -> bool {
        self.is_grouped || self.clash_count > 0
    }

    /// Prepares for a tick of `len` events, and gives it a stamp above all marks. The number of
    /// `classes` is limited to the number of LPs, and then rounded up to a power of two.
    #[inline(always)]
    fn begin(&mut self, len: usize, classes: usize, is_grouped: bool) {
        let classes = classes.min(self.lps).next_power_of_two();
        if self.marks.len() < classes || self.next_stamp > u32::MAX / 2 {
            std::hint::cold_path();
            (self.marks, self.next_stamp) = (growth::filled(0, classes.max(self.marks.len())), 1);
            self.earlier.fill(0);
        }
        (self.stamp, self.next_stamp) = (self.next_stamp, self.next_stamp + len as u32);
        (self.classes.mask, self.is_grouped) = (classes - 1, is_grouped);
    }

    /// Moves all `events` into `places` without reordering them. It records the clashes, and links
    /// each clash to the previous event of its class.
    #[inline(never)]
    fn mark(
        &mut self,
        events: &mut Vec<Event<P>>,
        places: [&mut [Option<Event<P>>]; 2],
    ) -> Surveyor {
        let len = events.len();
        self.begin(len, CLASSES_PER_EVENT * len, false);
        if self.earlier.len() < len {
            (self.earlier, self.clashes) = (growth::filled(0, 2 * len), growth::filled(0, 2 * len));
        }
        let (classes, stamp, mut surveyor, mut count) =
            (self.classes, self.stamp, Surveyor::default(), 0);
        let marks = &mut self.marks[..=classes.mask];
        drain_into(events, places, |index, event| {
            surveyor.see(event);
            let mark = std::mem::replace(&mut marks[classes.of(event.to)], stamp + index);
            if mark >= stamp {
                (self.earlier[index as usize], self.clashes[count]) = (mark, index);
                count += 1;
            }
        });
        self.clash_count = count;
        surveyor
    }

    /// Sorts each class by insertion, within the places that the class's events already have. Gives
    /// up and returns false if that takes too many swaps.
    #[inline(always)]
    fn swap_clashes(&self, ring: &mut Places<Option<Event<P>>>, start: u32, len: usize) -> bool {
        let mut swaps_left = 2 * len + 32;
        for &clash in &self.clashes[..self.clash_count] {
            let mut index = clash;
            while let Some(before) = self.earlier[index as usize].checked_sub(self.stamp)
                && let [later, earlier] = [index, before].map(|index| start.wrapping_add(index))
                && let (Some(event), Some(other)) = (ring.get(later), ring.get(earlier))
                && event.key.is_below_branchless(&other.key)
            {
                ring.swap(later, earlier);
                (index, swaps_left) = (before, swaps_left - 1);
                if swaps_left == 0 {
                    return false;
                }
            }
        }
        true
    }

    /// Moves all `events` into the `ring` by a counting sort on their classes, and then sorts each
    /// class by key.
    #[inline(never)]
    fn group(
        &mut self,
        events: &mut Vec<Event<P>>,
        mut ring: Places<Option<Event<P>>>,
        start: u32,
    ) -> Surveyor {
        let (len, mut surveyor) = (events.len(), Surveyor::default());
        self.begin(len, len, true);
        let (classes, stamp) = (self.classes, self.stamp);
        let marks = &mut self.marks[..=classes.mask];
        marks.fill(0);
        for event in &*events {
            surveyor.see(event);
            marks[classes.of(event.to)] += 1;
        }

        // Turn the counts into marks. Each mark starts just before its class's group, and has
        // reached the group's last event once all events are placed.
        let mut index = 0;
        for mark in &mut *marks {
            index += std::mem::replace(mark, stamp - 1 + index);
        }
        // A large tick's groups do not fit in the cache, so each event's place is prefetched.
        let looks_ahead = size_of_val(&events[..]) > CACHED_TICK_BYTES;
        drain_with_peek(events, PREFETCH_DISTANCE, |event, coming| {
            if let Some(coming) = coming.filter(|_| looks_ahead) {
                cache::prefetch(
                    ring.get(start.wrapping_add(marks[classes.of(coming.to)] + 2 - stamp)),
                );
            }
            let mark = &mut marks[classes.of(event.to)];
            *mark += 1;
            *ring.at(start.wrapping_add(*mark - stamp)) = Some(event);
        });

        let mut first = 0;
        for class in 0..=classes.mask {
            let end = self.marks[class] - (stamp - 1);
            let (position, count) =
                (start.wrapping_add(first), end - std::mem::replace(&mut first, end));
            if count > MOST_INSERTED {
                self.sort_group(ring.pieces(position, count as usize), events);
            } else {
                sort_by_insertion(&mut ring, position, count);
            }
        }
        surveyor
    }

    /// Sorts one large group by radix. The end of the ring may cut the `group` into two pieces.
    /// `scratch` must be empty, and is left empty.
    fn sort_group(&mut self, group: [&mut [Option<Event<P>>]; 2], scratch: &mut Vec<Event<P>>) {
        let [first, wrapped] = group;
        if first
            .iter()
            .chain(&*wrapped)
            .flatten()
            .is_sorted_by(|a, b| a.key.is_below_branchless(&b.key))
        {
            return;
        }
        for piece in [&mut *first, &mut *wrapped] {
            take_all(piece, scratch);
        }
        self.sorter.sort_into(&mut self.sorted, scratch);
        self.sorted.reverse();
        drain_into(&mut self.sorted, [first, wrapped], |_, _| {});
    }

    /// Whether the class of `lp` has an event at a higher index than `running`.
    #[inline(always)]
    pub fn has_more_after(&self, lp: LpId, running: u32) -> bool {
        self.marks[self.classes.of(lp)] - self.stamp > running
    }

    /// Takes out of the tick the events in the class of `lp` that are still to run and are above
    /// `key`, and passes each to `put_back`.
    ///
    /// `start` is the position of the tick in the `ring`. `running` is the index of the event of
    /// `lp` that the handler loop has just reached.
    #[inline]
    pub fn evict(
        &mut self,
        (ring, start): (&mut Places<Option<Event<P>>>, u32),
        (lp, running): (LpId, u32),
        key: Key,
        mut put_back: impl FnMut(Event<P>),
    ) {
        let mark = &mut self.marks[self.classes.of(lp)];
        let mut last = *mark - self.stamp;
        while last > running
            && let Some(event) =
                ring.at(start.wrapping_add(last)).take_if(|it| key.is_below_branchless(&it.key))
        {
            put_back(event);
            last =
                if self.is_grouped { last - 1 } else { self.earlier[last as usize] - self.stamp };
        }
        *mark = self.stamp + last;
    }
}

/// Sorts the `count` events from position `start` on.
#[inline(always)]
fn sort_by_insertion<P>(ring: &mut Places<Option<Event<P>>>, start: u32, count: u32) {
    for index in 1..count {
        let mut position = start.wrapping_add(index);
        while position != start
            && let (Some(event), Some(before)) =
                (ring.get(position), ring.get(position.wrapping_sub(1)))
            && event.key.is_below_branchless(&before.key)
        {
            ring.swap(position, position.wrapping_sub(1));
            position = position.wrapping_sub(1);
        }
    }
}
