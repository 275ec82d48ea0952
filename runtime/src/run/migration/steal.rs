//! Work stealing. Overloaded workers put their surplus on their deques in bundles, underloaded ones
//! steal until they are level, and what is left goes back.

use std::sync::Mutex;

use crossbeam_deque::{Steal, Stealer, Worker as Deque};

use super::bundle::{Bundle, pack};
use crate::base::{LpId, lock};
use crate::gvt::{Aborted, Barrier};
use crate::model::Model;
use crate::worker::{Lp, Worker};

/// The bundles that a worker's surplus is cut into, so that thieves can share it.
const BUNDLES: f64 = 16.0;

/// A bundle, and its load as a share of the mean worker's.
type Offer<M, J> = (Bundle<M, J>, f64);

pub(crate) struct StealQueues<M: Model, J>(Mutex<Vec<Stealer<Offer<M, J>>>>);

impl<M: Model, J> StealQueues<M, J> {
    pub fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// Returns the bundles that the worker has stolen, or that nobody took from it.
    pub fn trade(
        &self,
        worker: &mut Worker<M, J>,
        ids: &mut Vec<LpId>,
        barrier: &Barrier,
    ) -> Result<Vec<Bundle<M, J>>, Aborted> {
        let (mut load, deque) = (worker.load_meter.load(), Deque::new_fifo());
        if load > 1.0 {
            surplus(worker, ids, load).for_each(|offer| deque.push(offer));
            lock(&self.0).push(deque.stealer());
        }
        barrier.meet(worker.id)?;

        let (victims, mut bundles) = (lock(&self.0).clone(), Vec::new());
        for victim in victims.iter().cycle().skip(worker.id).take(victims.len()) {
            while load < 1.0 {
                match victim.steal() {
                    Steal::Success((bundle, its_load)) => {
                        load += its_load;
                        worker.partition.counters.migrated += bundle.len();
                        bundles.push(bundle);
                    }
                    Steal::Retry => {}
                    Steal::Empty => break,
                }
            }
        }
        barrier.meet(worker.id)?;
        bundles.extend(std::iter::from_fn(|| deque.pop()).map(|(bundle, _)| bundle));
        Ok(bundles)
    }
}

/// Takes LPs worth the load above 1 off the end of the worker's table, so that neighbours leave
/// together. An LP's part of the worker's load is taken to be its part of the worker's events.
fn surplus<M: Model, J>(
    worker: &mut Worker<M, J>,
    ids: &mut Vec<LpId>,
    load: f64,
) -> impl Iterator<Item = Offer<M, J>> {
    let (shared, partition) = (worker.shared, &mut worker.partition);
    let weight = |lp: &Lp<M::State, J>| f64::from(lp.executed) + 1.0;
    let load_per_weight = load / partition.lps.iter().map(weight).sum::<f64>();
    // Only a user who asks for stealing, in a run that does not tune itself, overrules the model.
    let is_placed = |lp: LpId| {
        shared.plan.self_tuning
            && shared.model.worker_of(lp, partition.directory.workers()).is_some()
    };

    let (mut labels, mut loads) = (vec![None; ids.len()], vec![0.0]);
    let mut left = load - 1.0;
    for (slot, lp) in partition.lps.iter().enumerate().rev() {
        let its_load = weight(lp) * load_per_weight;
        if left <= 0.0 {
            break;
        } else if its_load < 1.5 * left && !is_placed(ids[slot]) {
            if loads[loads.len() - 1] > (load - 1.0) / BUNDLES {
                loads.push(0.0);
            }
            let label = loads.len() - 1;
            (labels[slot], loads[label], left) =
                (Some(label as u8), loads[label] + its_load, left - its_load);
        }
    }
    let bundles = pack(partition, ids, |slot, _| labels[slot].map(usize::from));
    bundles.into_iter().rev().map(move |(label, bundle)| (bundle, loads[label]))
}
