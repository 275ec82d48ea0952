//! Work stealing. Overloaded workers put their surplus on their deques in bundles, underloaded ones
//! steal until they are level, and what is left goes back.

use std::sync::Mutex;

use crossbeam_deque::{Steal, Stealer, Worker as Deque};

use super::migrant::{Manifest, Migrant};
use crate::base::lock;
use crate::gvt::{Aborted, Barrier};

/// The bundles that a worker's surplus is cut into, so that thieves can share it.
const BUNDLES: f64 = 16.0;

/// A bundle, and its load as a share of the mean worker's.
type Offer = (Manifest, f64);

/// The far end of each overloaded worker's deque.
#[derive(Default)]
pub(super) struct StealQueues(Mutex<Vec<Stealer<Offer>>>);

impl StealQueues {
    /// Returns the bundles that the worker has stolen, and those of its own that nobody took.
    pub fn trade(
        &self,
        migrant: &mut Migrant,
        barrier: &Barrier,
    ) -> Result<Vec<Manifest>, Aborted> {
        let (mut load, deque) = (migrant.worker.meters().load.load(), Deque::new_fifo());
        if load > 1.0 {
            surplus(migrant, load).for_each(|offer| deque.push(offer));
            lock(&self.0).push(deque.stealer());
        }
        barrier.meet(migrant.id)?;

        let (victims, mut bundles) = (lock(&self.0).clone(), Vec::new());
        for victim in victims.iter().cycle().skip(migrant.id).take(victims.len()) {
            while load < 1.0 {
                match victim.steal() {
                    Steal::Success((bundle, its_load)) => {
                        load += its_load;
                        migrant.worker.counters().migrated += bundle.lps.len() as u64;
                        bundles.push(bundle);
                    }
                    Steal::Retry => {}
                    Steal::Empty => break,
                }
            }
        }
        barrier.meet(migrant.id)?;
        bundles.extend(std::iter::from_fn(|| deque.pop()).map(|(bundle, _)| bundle));
        Ok(bundles)
    }
}

/// Takes LPs worth the load above 1 off the end of the worker's table, so that neighbours leave
/// together. An LP's part of the worker's load is taken to be its part of the worker's events.
fn surplus(migrant: &mut Migrant, load: f64) -> impl Iterator<Item = Offer> {
    let (workers, slots) = (migrant.worker.directory().workers(), 0..migrant.lps.len());
    let weight = |slot| f64::from(migrant.worker.executed_by(slot)) + 1.0;
    let load_per_weight = load / slots.clone().map(weight).sum::<f64>();
    // Only a user who asks for stealing, in a run that does not tune itself, overrules the model.
    let is_placed = |lp| {
        migrant.shared.plan.self_tuning && migrant.model.declared_worker(lp, workers).is_some()
    };

    let (mut labels, mut loads) = (vec![None; slots.len()], vec![0.0]);
    let mut left = load - 1.0;
    for slot in slots.rev() {
        let its_load = weight(slot) * load_per_weight;
        if left <= 0.0 {
            break;
        } else if its_load < 1.5 * left && !is_placed(migrant.lps[slot]) {
            if loads[loads.len() - 1] > (load - 1.0) / BUNDLES {
                loads.push(0.0);
            }
            let label = loads.len() - 1;
            (labels[slot], loads[label], left) =
                (Some(label as u8), loads[label] + its_load, left - its_load);
        }
    }
    let bundles = migrant.pack(|slot, _| labels[slot].map(usize::from));
    bundles.into_iter().rev().map(move |(label, bundle)| (bundle, loads[label]))
}
