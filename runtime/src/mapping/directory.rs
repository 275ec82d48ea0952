//! Looks up which worker owns an LP, and the LP's *slot*: its index in that worker's table of LPs.
//!
//! Every send needs a look-up. So the block and round-robin mappings use a formula, which needs no
//! memory for each LP. Any other mapping uses a [`LocationTable`] that all workers share. A *block*
//! is a range of consecutive ids that one worker owns, and is the fastest case.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crate::base::{LpId, lock};
use crate::error::Error;
use crate::platform::memory::growth;
use crate::settings::{Mapping, Setting};

/// Where an LP is: the worker that owns it, and its slot in that worker's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub worker: usize,
    pub slot: usize,
}

/// The location of every LP, by id, for mappings that no formula describes.
///
/// The table changes only while all workers are between two barriers. The barriers order the stores
/// before any later load, so all accesses can be `Relaxed`.
pub(crate) struct LocationTable {
    locations: Box<[AtomicU64]>,
    /// The LPs of each worker, in the order of their slots. Without these lists every worker would
    /// have to look at every LP to find its own.
    members: Box<[Mutex<Vec<LpId>>]>,
}

impl LocationTable {
    /// Returns a table in which the LPs of every worker have still to be [set](Self::set_members).
    pub fn empty(lp_count: u32, workers: usize) -> Result<Self, Error> {
        growth::try_take(lp_count as usize * size_of::<AtomicU64>(), || Self {
            locations: (0..lp_count).map(|_| AtomicU64::new(0)).collect(),
            members: (0..workers).map(|_| Mutex::default()).collect(),
        })
    }

    /// Builds a table that puts each LP on the worker that `preference` names. An LP with no
    /// preference goes where `fallback` has it.
    ///
    /// Returns `None` if no LP has a preference, and an error if a preferred worker does not exist.
    pub fn from_preferences(
        preference: &dyn Fn(LpId) -> Option<usize>,
        fallback: &Directory,
    ) -> Result<Option<Arc<Self>>, Error> {
        let workers = fallback.workers as usize;
        let mut preferences =
            fallback.lps().filter_map(|lp| Some((lp, preference(lp)?))).peekable();
        if preferences.peek().is_none() {
            return Ok(None);
        }
        if let Some((lp, worker)) = preferences.find(|&(_, worker)| worker >= workers) {
            let reason =
                format!("the model puts LP {lp} on worker {worker}, but there are {workers}");
            return Err(Error::invalid(Setting::Mapping, reason));
        }
        let (table, mut members) =
            (Self::empty(fallback.lp_count, workers)?, vec![Vec::new(); workers]);
        for lp in fallback.lps() {
            let own = &mut members[preference(lp).unwrap_or_else(|| fallback.owner(lp))];
            if own.len() == own.capacity() {
                growth::try_grow(own, 1)?;
            }
            own.push(lp);
        }
        members.into_iter().enumerate().for_each(|(worker, lps)| table.set_members(worker, lps));
        Ok(Some(Arc::new(table)))
    }

    #[inline]
    fn get(&self, lp: LpId) -> Location {
        let word = self.locations[lp.index()].load(Ordering::Relaxed);
        Location { worker: (word >> 32) as usize, slot: word as u32 as usize }
    }

    /// Records that `worker` has exactly these `lps`, each in the slot that is its index here.
    pub fn set_members(&self, worker: usize, lps: Vec<LpId>) {
        for (slot, lp) in lps.iter().enumerate() {
            self.locations[lp.index()].store(pack(Location { worker, slot }), Ordering::Relaxed);
        }
        *lock(&self.members[worker]) = lps;
    }
}

/// Puts the worker in the high 32 bits of a word, and the slot in the low 32 bits.
fn pack(location: Location) -> u64 {
    (location.worker as u64) << 32 | location.slot as u64
}

/// How a [`Directory`] finds an LP's location.
#[derive(Clone)]
enum Rule {
    Block,
    RoundRobin,
    Table(Arc<LocationTable>),
}

/// One worker's view of the mapping.
#[derive(Clone)]
pub(crate) struct Directory {
    rule: Rule,
    /// The worker whose view this is.
    pub worker: usize,
    workers: u32,
    lp_count: u32,
    /// The first id of this worker's block. It means nothing under a rule that has no blocks.
    first: u32,
    /// The length of this worker's block, or 0 under a rule that has no blocks.
    block_len: u32,
    /// `workers / lp_count` with 64 fractional bits, rounded up. Multiplying by it gives the exact
    /// owner of every 32-bit id under the block rule, with no division.
    workers_per_lp: u128,
}

impl Directory {
    /// Returns `worker`'s view of the formula for `mapping`. A mapping by traffic has no formula,
    /// and uses blocks until it is given a [table](Self::with_table).
    pub fn new(mapping: Mapping, lp_count: u32, workers: usize, worker: usize) -> Self {
        let rule = match mapping {
            Mapping::Block | Mapping::Traffic => Rule::Block,
            Mapping::RoundRobin => Rule::RoundRobin,
        };
        let workers_per_lp = ((workers as u128) << 64).div_ceil(lp_count.into());
        let all = Self {
            rule,
            worker,
            workers: workers as u32,
            lp_count,
            first: 0,
            block_len: 0,
            workers_per_lp,
        };
        all.of_worker(worker)
    }

    pub fn workers(&self) -> usize {
        self.workers as usize
    }

    /// Makes the view use `table` in place of its formula. `None` changes nothing.
    pub fn with_table(self, table: Option<Arc<LocationTable>>) -> Self {
        match table {
            Some(table) => Self { rule: Rule::Table(table), block_len: 0, ..self },
            None => self,
        }
    }

    /// Returns the view that `worker` has of this mapping.
    pub fn of_worker(&self, worker: usize) -> Self {
        let (first, end) = (self.start_of(worker), self.start_of(worker + 1));
        let is_block = match self.rule {
            Rule::Block => true,
            Rule::RoundRobin => self.workers == 1,
            Rule::Table(_) => false,
        };
        Self { worker, first, block_len: if is_block { end - first } else { 0 }, ..self.clone() }
    }

    /// The usual gap between the ids of two neighbours in this worker's table.
    pub fn id_stride(&self) -> u32 {
        if matches!(self.rule, Rule::RoundRobin) { self.workers } else { 1 }
    }

    /// Returns the first id of `worker`'s block. A worker beyond the last one has an empty block
    /// that starts at `lp_count`.
    fn start_of(&self, worker: usize) -> u32 {
        let before = worker.min(self.workers()) as u64;
        (before * u64::from(self.lp_count)).div_ceil(self.workers.into()) as u32
    }

    /// Returns the worker that owns `lp`.
    #[inline(always)]
    pub fn owner(&self, lp: LpId) -> usize {
        match &self.rule {
            Rule::Block => ((u128::from(lp.0) * self.workers_per_lp) >> 64) as usize,
            Rule::RoundRobin => (lp.0 % self.workers) as usize,
            Rule::Table(table) => table.get(lp).worker,
        }
    }

    /// Returns whether this worker owns `lp`.
    #[inline(always)]
    pub fn owns(&self, lp: LpId) -> bool {
        lp.0.wrapping_sub(self.first) < self.block_len
            || (self.block_len == 0 && self.owner(lp) == self.worker)
    }

    /// The slot of an LP that this worker owns.
    #[inline(always)]
    pub fn slot(&self, lp: LpId) -> usize {
        let in_block = lp.0.wrapping_sub(self.first);
        if in_block < self.block_len {
            return in_block as usize;
        }
        std::hint::cold_path();
        match &self.rule {
            Rule::Table(table) => table.get(lp).slot,
            _ => (lp.0 / self.workers) as usize,
        }
    }

    /// Returns this worker's block, or `None` if the rule has no blocks or the block is empty.
    #[inline(always)]
    pub fn block(&self) -> Option<Range<u32>> {
        (self.block_len > 0).then(|| self.first..self.first + self.block_len)
    }

    /// Returns the number to subtract from the id of one of this worker's LPs to get its slot.
    ///
    /// If the worker has no block, there is no such number. The result is then chosen so that the
    /// wrapping difference is beyond every slot, which a bounds check detects.
    #[inline(always)]
    pub fn first_id(&self) -> u32 {
        self.block().map_or(LpId::OUTSIDE.0, |block| block.start)
    }

    /// Returns the location of `lp`, whichever worker owns it.
    pub fn location(&self, lp: LpId) -> Location {
        let worker = self.owner(lp);
        match &self.rule {
            Rule::Block => Location { worker, slot: (lp.0 - self.start_of(worker)) as usize },
            Rule::RoundRobin => Location { worker, slot: (lp.0 / self.workers) as usize },
            Rule::Table(table) => table.get(lp),
        }
    }

    /// Returns the ids of all the model's LPs.
    pub fn lps(&self) -> impl DoubleEndedIterator<Item = LpId> + ExactSizeIterator + use<> {
        (0..self.lp_count).map(LpId)
    }

    /// Returns this worker's LPs in order of their ids, which is also the order of their slots.
    pub fn members(&self) -> impl ExactSizeIterator<Item = LpId> + use<> {
        let (ids, step, listed) = match &self.rule {
            Rule::Block => (self.first..self.start_of(self.worker + 1), 1, None),
            Rule::RoundRobin => (self.worker as u32..self.lp_count, self.workers as usize, None),
            Rule::Table(table) => {
                let listed = lock(&table.members[self.worker]).clone();
                (0..listed.len() as u32, 1, Some(listed))
            }
        };
        ids.step_by(step).map(move |id| listed.as_ref().map_or(LpId(id), |lps| lps[id as usize]))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn mappings_place_every_lp_once_and_evenly() {
        for (lps, workers) in [(1, 4), (3, 4), (7, 3), (256, 64), (1000, 7)] {
            for &mapping in Mapping::ALL {
                let sizes: Vec<usize> = (0..workers)
                    .map(|worker| {
                        let directory = Directory::new(mapping, lps, workers, worker);
                        let locations = directory.members().map(|lp| Location {
                            worker: directory.owner(lp),
                            slot: directory.slot(lp),
                        });
                        locations
                            .zip(0..)
                            .map(|(location, slot)| assert_eq!(location, Location { worker, slot }))
                            .count()
                    })
                    .collect();
                assert_eq!(sizes.iter().sum::<usize>(), lps as usize);
                assert!(sizes.iter().max().unwrap() - sizes.iter().min().unwrap() <= 1);
            }
        }
        let largest = Directory::new(Mapping::Block, 1 << 31, 1023, 0);
        assert_eq!(largest.owner(LpId((1 << 31) - 1)), 1022);
    }

    #[test]
    fn a_table_lists_each_workers_lps_in_the_order_of_their_slots() {
        let blocks = Directory::new(Mapping::Block, 9, 3, 0);
        let preference = |lp: LpId| lp.0.is_multiple_of(4).then_some(2);
        let table = LocationTable::from_preferences(&preference, &blocks).unwrap();
        let all = blocks.with_table(table);
        for (worker, ids) in [&[1, 2][..], &[3, 5], &[0, 4, 6, 7, 8]].into_iter().enumerate() {
            let members: Vec<_> = all.of_worker(worker).members().collect();
            assert!(members.iter().map(|lp| &lp.0).eq(ids));
            for (slot, lp) in members.into_iter().enumerate() {
                assert_eq!(all.location(lp), Location { worker, slot });
            }
        }
    }
}
