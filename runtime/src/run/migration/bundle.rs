//! LPs on the move, with nothing in them that is tied to a worker.

use std::collections::BTreeMap;

use crate::base::LpId;
use crate::model::Model;
use crate::pending::{Chunk, new_chunk};
use crate::platform::cache;
use crate::platform::memory::growth;
use crate::worker::{Group, Lp, Partition};

/// In place of the bundle of an LP that goes in none.
const STAYS: u16 = u16::MAX;

/// Some LPs, by id, and their pending events.
pub(crate) struct Bundle<M: Model, J> {
    ids: Vec<LpId>,
    lps: Vec<Lp<M::State, J>>,
    /// Empty unless rounds profile LPs.
    lp_commits: Vec<f64>,
    /// In the pending set's own chunks, so that moving them takes no more memory than they had.
    events: Vec<Chunk<M::Event>>,
    timers: Vec<(Group, u64)>,
}

impl<M: Model, J> Bundle<M, J> {
    pub fn len(&self) -> u64 {
        self.ids.len() as u64
    }
}

/// Takes out the LPs to which `label`, given a slot and an id, gives a number, in one bundle for each
/// number. `ids` has the partition's LPs, before and after.
pub(crate) fn pack<M: Model, J>(
    partition: &mut Partition<M, J>,
    ids: &mut Vec<LpId>,
    label: impl Fn(usize, LpId) -> Option<usize>,
) -> Vec<(usize, Bundle<M, J>)> {
    let (mut bundles, mut places) = (Vec::new(), BTreeMap::new());
    let mut last = None;
    let mut place_for = |label: usize, lp: LpId| {
        // Neighbours mostly go the same way.
        let place = match last {
            Some((same, place)) if same == label => place,
            _ => *places.entry(label).or_insert(bundles.len()),
        };
        last = Some((label, place));
        if place == bundles.len() {
            let (ids, lps, lp_commits, events, timers) = Default::default();
            bundles.push((label, Bundle { ids, lps, lp_commits, events, timers }));
        }
        bundles[place].1.ids.push(lp);
        place as u16
    };
    let place_of: Vec<u16> = (ids.iter().enumerate())
        .map(|(slot, &lp)| label(slot, lp).map_or(STAYS, |label| place_for(label, lp)))
        .collect();
    if bundles.is_empty() {
        return bundles;
    }

    let Partition { model, directory, pending, effects, counters, .. } = partition;
    let directory = *directory;
    pending.sift(|event| {
        if effects.timers.is_cancelled(&event) {
            effects.timers.discard(*model, counters, &event.payload);
            return None;
        }
        let Some((_, bundle)) = bundles.get_mut(usize::from(place_of[directory.slot(event.to)]))
        else {
            return Some(event);
        };
        match bundle.events.last_mut().filter(|last| last.len() < last.capacity()) {
            Some(chunk) => chunk.push(event),
            None => bundle.events.push_mut(new_chunk()).push(event),
        }
        None
    });
    let place = |lp| place_of[directory.slot(lp)];
    for (group, armed) in partition.effects.timers.extract(|lp| place(lp) != STAYS) {
        bundles[usize::from(place(group.lp))].1.timers.push((group, armed));
    }
    for (_, bundle) in &mut bundles {
        growth::or_unwind(growth::try_reserve_exact(&mut bundle.lps, bundle.ids.len()));
    }
    extract(&mut partition.lps, &place_of, |place, lp| bundles[place].1.lps.push(lp));
    extract(&mut partition.lp_commits, &place_of, |place, time| {
        bundles[place].1.lp_commits.push(time)
    });
    extract(ids, &place_of, |_, _| {});
    partition.lps.shrink_to_fit();
    bundles
}

/// Passes the items that do not stay to `take`, with their bundles' places.
fn extract<T>(items: &mut Vec<T>, place_of: &[u16], mut take: impl FnMut(usize, T)) {
    let (mut places, leavers) = (place_of.iter(), place_of.iter().filter(|&&place| place != STAYS));
    let leaving = items.extract_if(.., |_| places.next() != Some(&STAYS));
    leaving.zip(leavers).for_each(|(item, &place)| take(place.into(), item));
}

/// Adds the bundles to the partition, whose LPs are then again in the order of their ids.
pub(crate) fn unpack<M: Model, J>(
    partition: &mut Partition<M, J>,
    ids: &mut Vec<LpId>,
    mut bundles: Vec<Bundle<M, J>>,
) {
    if bundles.is_empty() {
        return;
    }
    bundles.sort_unstable_by_key(|bundle| bundle.ids[0]);
    let arriving = bundles.iter().map(|bundle| bundle.lps.len()).sum();
    growth::or_unwind(growth::try_reserve_exact(&mut partition.lps, arriving));
    cache::prefer_huge_pages(&mut partition.lps);
    for mut bundle in bundles {
        ids.append(&mut bundle.ids);
        partition.lps.append(&mut bundle.lps);
        partition.lp_commits.append(&mut bundle.lp_commits);
        partition.effects.timers.adopt(bundle.timers);
        bundle.events.into_iter().for_each(|chunk| partition.pending.absorb(chunk));
    }
    if ids.is_sorted() {
        return;
    }

    // Swapping along the cycles of the order needs no second table.
    let mut source: Vec<u32> = (0..ids.len() as u32).collect();
    source.sort_by_key(|&slot| ids[slot as usize]);
    for start in 0..source.len() {
        let mut slot = start;
        loop {
            let from = std::mem::replace(&mut source[slot], slot as u32) as usize;
            if from == start || from == slot {
                break;
            }
            ids.swap(slot, from);
            partition.lps.swap(slot, from);
            if !partition.lp_commits.is_empty() {
                partition.lp_commits.swap(slot, from);
            }
            slot = from;
        }
    }
}
