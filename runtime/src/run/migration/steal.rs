//! Work stealing, which evens out the load between the active workers.
//!
//! A worker's *load* is its recent useful time divided by the mean of all workers, so a load of 1
//! is a fair share. The load above 1 is the worker's *surplus*. Each overloaded worker packs its
//! surplus into bundles, and offers them on a deque. Underloaded workers steal bundles until their
//! own load reaches 1. Each owner then takes back the bundles that nobody has stolen.

use std::sync::{Mutex, OnceLock};

use crossbeam_deque::{Steal, Stealer, Worker as Deque};

use super::migrant::{Manifest, Migrant};
use crate::base::lock;
use crate::gvt::{Aborted, Barrier};

/// A worker's surplus is cut into at most about this many bundles, so that several thieves can
/// share it.
const BUNDLES: f64 = 16.0;

/// A bundle that may be stolen, and the load of its LPs.
type Offer = (Manifest, f64);

/// The handles through which thieves reach the deque of each overloaded worker.
#[derive(Default)]
pub(super) struct StealQueues {
    /// The handles gather here while the workers pack.
    gathering: Mutex<Vec<Stealer<Offer>>>,
    /// They then move here, where any number of thieves can read them with no lock and no copy.
    victims: OnceLock<Vec<Stealer<Offer>>>,
}

impl StealQueues {
    /// Offers the worker's surplus, or steals from other workers. Returns the bundles that the
    /// worker must unpack: those that it has stolen, or those of its own that nobody took. All
    /// active workers must make this call.
    pub fn trade(
        &self,
        migrant: &mut Migrant,
        barrier: &Barrier,
    ) -> Result<Vec<Manifest>, Aborted> {
        let (mut load, deque) = (migrant.worker.meters().load.load(), Deque::new_fifo());
        if load > 1.0 {
            surplus(migrant, load).for_each(|offer| deque.push(offer));
            lock(&self.gathering).push(deque.stealer());
        }
        barrier.decide(migrant.id, || {
            self.victims.set(std::mem::take(&mut lock(&self.gathering))).is_ok()
        })?;

        let (victims, mut bundles) =
            (self.victims.get().expect("the barrier has set them"), Vec::new());
        // Each thief starts with another victim, so that they do not all meet at one deque.
        let (before, after) = victims.split_at(migrant.id % victims.len().max(1));
        for victim in after.iter().chain(before) {
            if load >= 1.0 {
                break;
            }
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

/// Packs LPs whose loads add up to about the worker's surplus. It takes them from the end of the
/// worker's table, so that LPs with neighbouring ids leave together. An LP's share of the worker's
/// load is estimated by its share of the executed events.
fn surplus(migrant: &mut Migrant, load: f64) -> impl Iterator<Item = Offer> {
    let (workers, slots) = (migrant.worker.directory().workers(), 0..migrant.lps.len());
    let weight = |slot| f64::from(migrant.worker.executed_by(slot)) + 1.0;
    let load_per_weight = load / slots.clone().map(weight).sum::<f64>();
    // In a run that tunes itself, an LP that the model has placed is never stolen. In any other run
    // the user has asked for stealing, and that overrules the model.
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
