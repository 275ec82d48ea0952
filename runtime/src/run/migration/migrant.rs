//! One worker's side of a migration: packing the LPs that leave, and unpacking those that arrive.
//!
//! A worker's table does not store the ids of its LPs, and its directory is out of date as soon as
//! LPs move. So a [`Migrant`] keeps a list of the ids, and changes that list in step with the
//! table.

use std::collections::BTreeMap;

use crate::base::LpId;
use crate::model::AnyModel;
use crate::outcome::Activity;
use crate::run::any_worker::AnyWorker;
use crate::worker::{BundleId, STAYS, Shared};

/// Says where a bundle is stored, and which LPs it holds.
pub(super) struct Manifest {
    bundle: BundleId,
    pub lps: Vec<LpId>,
}

/// A worker that is taking part in a migration.
pub(crate) struct Migrant<'a> {
    pub(super) id: usize,
    pub(super) worker: &'a mut dyn AnyWorker,
    pub(super) shared: &'a Shared<'a>,
    pub(super) model: &'a dyn AnyModel,
    /// The id of the LP in each slot of the worker's table.
    pub(super) lps: Vec<LpId>,
}

impl<'a> Migrant<'a> {
    pub fn new(
        id: usize,
        worker: &'a mut dyn AnyWorker,
        shared: &'a Shared<'a>,
        model: &'a dyn AnyModel,
    ) -> Self {
        worker.meters().stopwatch.switch(Activity::Gvt);
        // A resting worker's directory is stale, but it has no LPs to look up.
        let count = worker.lp_count();
        let lps = worker.directory().members().take(count).collect();
        Self { id, worker, shared, model, lps }
    }

    /// Packs the LPs that leave this worker. `label` is given each LP's slot and id, and returns
    /// `None` if the LP stays. LPs with equal labels go into one bundle. Returns each bundle's
    /// label and manifest.
    pub(super) fn pack(
        &mut self,
        label: impl Fn(usize, LpId) -> Option<usize>,
    ) -> Vec<(usize, Manifest)> {
        let (mut manifests, mut number_of_label) = (Vec::new(), BTreeMap::new());
        let mut add = |label: usize, lp: LpId| {
            let number = *number_of_label.entry(label).or_insert(manifests.len());
            if number == manifests.len() {
                let bundle = BundleId { worker: self.id, number };
                manifests.push((label, Manifest { bundle, lps: Vec::new() }));
            }
            manifests[number].1.lps.push(lp);
            number as u16
        };
        let labelled = self.lps.iter().enumerate().map(|(slot, &lp)| (label(slot, lp), lp));
        let numbers: Vec<u16> =
            labelled.map(|(label, lp)| label.map_or(STAYS, |it| add(it, lp))).collect();
        if !manifests.is_empty() {
            let sizes: Vec<_> = manifests.iter().map(|(_, manifest)| manifest.lps.len()).collect();
            self.worker.pack(&numbers, &sizes);
            let mut numbers = numbers.into_iter();
            self.lps.retain(|_| numbers.next() == Some(STAYS));
        }
        manifests
    }

    /// Adds the LPs of these bundles to the worker, and sorts the worker's table by id again.
    pub(super) fn unpack(&mut self, mut manifests: Vec<Manifest>) {
        if manifests.is_empty() {
            return;
        }
        manifests.sort_unstable_by_key(|manifest| manifest.lps[0]);
        let bundles: Vec<_> = manifests.iter().map(|manifest| manifest.bundle).collect();
        let before = self.lps.len();
        self.lps.extend(manifests.into_iter().flat_map(|manifest| manifest.lps));
        self.worker.unpack(&bundles, self.lps.len() - before);
        if !self.lps.is_sorted() {
            self.sort();
        }
    }

    /// Sorts the worker's table by id. It swaps LPs along the cycles of the sorting permutation, so
    /// that it needs no second table.
    fn sort(&mut self) {
        // `source[slot]` is the slot that now holds the LP which belongs in `slot`.
        let mut source: Vec<u32> = (0..self.lps.len() as u32).collect();
        source.sort_by_key(|&slot| self.lps[slot as usize]);
        for start in 0..source.len() {
            let mut slot = start;
            loop {
                let from = std::mem::replace(&mut source[slot], slot as u32) as usize;
                if from == start || from == slot {
                    break;
                }
                self.lps.swap(slot, from);
                self.worker.swap_lps(slot, from);
                slot = from;
            }
        }
    }
}
