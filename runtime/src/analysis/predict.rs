//! How a model would run on machines of other sizes, from one sequential pass.
//!
//! The superstep counts follow Marín, "Asynchronous (time-warp) versus synchronous (event-horizon)
//! simulation time advance in BSP". Loads and bounds take an event to cost a fixed amount, plus the work that the
//! model declares for it, and messages to cost nothing.

use std::collections::HashMap;
use std::sync::Arc;

use crate::base::LpId;
use crate::error::Error;
use crate::event::Key;
use crate::mapping::{Directory, Graph, LocationTable};
use crate::metrics::ratio;
use crate::model::Model;
use crate::plan::Plan;
use crate::platform::memory::growth;
use crate::settings::{Mapping, Setting};
use crate::simulation::{AnySimulation, AnyWalk, KeyVisitor, Simulation, traffic};
use crate::worker::protected;

const MOST_WORKERS: usize = 1 << 20;
/// The cost of an event that declares no work, in units of declared work. It is an emulated machine's default.
const PLAIN_EVENT: u64 = 80;
/// What the table of stamps allocates when it is full, for each entry that it has.
const STAMPS_GROWTH: usize = 3 * size_of::<(Key, Chain, Box<[Stamp]>)>();

/// What a model's events allow on some number of workers. `None` means that no event ran.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The number of workers.
    pub workers: usize,
    /// The events executed.
    pub events: u64,
    /// The share of them that would come from another worker.
    pub remote_share: Option<f64>,
    /// The mean worker's load over the busiest one's. 1 is perfect. A load is events, weighed by their
    /// [declared work](Model::event_work).
    pub load_balance: Option<f64>,
    /// Supersteps if all workers stop at every event horizon, as the breathing engine does.
    pub sync_supersteps: u64,
    /// Supersteps if each worker waits only for its own messages, as an ideal Time Warp does.
    pub async_supersteps: u64,
    /// The longest chain of events in which each is the child, or the LP's next, of the one before.
    pub critical_path: u64,
    /// All the load, over that of the heaviest such chain or of the busiest worker. No engine with this
    /// mapping can do better. It is an upper bound, not a forecast.
    pub speedup_bound: Option<f64>,
    /// The tighter bound for engines in which each worker executes its events in time order.
    pub speedup_bound_in_time_order: Option<f64>,
}

/// The earliest superstep in which, and unit of time at which, something can go on.
#[derive(Clone, Copy, Default)]
struct Stamp {
    superstep: u64,
    ready: u64,
}

/// The most events, and the greatest cost, of any chain that ends in some event.
#[derive(Clone, Copy, Default)]
struct Chain {
    events: u64,
    cost: u64,
}

impl Chain {
    fn max(self, other: Self) -> Self {
        Self { events: self.events.max(other.events), cost: self.cost.max(other.cost) }
    }
}

/// One imagined machine.
struct ImaginedMachine {
    directory: Directory,
    stamps: Vec<Stamp>,
    loads: Vec<u64>,
    remote: u64,
    horizon: Key,
    horizons_crossed: u64,
}

impl ImaginedMachine {
    fn execute(&mut self, key: Key, to: LpId, cost: u64, needs: Stamp) {
        let worker = self.directory.owner(to);
        let stamp = &mut self.stamps[worker];
        *stamp = Stamp {
            superstep: stamp.superstep.max(needs.superstep),
            ready: stamp.ready.max(needs.ready).saturating_add(cost),
        };
        self.loads[worker] = self.loads[worker].saturating_add(cost);
        self.remote += u64::from(self.directory.owner(key.sender()) != worker);
        if key >= self.horizon {
            self.horizons_crossed += 1;
            self.horizon = Key::NEVER;
        }
    }

    fn send(&mut self, key: Key, to: LpId) -> Stamp {
        let worker = self.directory.owner(key.sender());
        let remote = self.directory.owner(to) != worker;
        if remote {
            self.horizon = self.horizon.min(key);
        }
        let stamp = self.stamps[worker];
        Stamp { superstep: stamp.superstep + u64::from(remote), ..stamp }
    }

    fn prediction(&self, events: u64, longest_chain: Chain) -> Prediction {
        let longest = |of: fn(&Stamp) -> u64| self.stamps.iter().map(of).max().unwrap_or(0);
        let busiest = self.loads.iter().copied().max().unwrap_or(0);
        let all: f64 = self.loads.iter().map(|&load| load as f64).sum();
        Prediction {
            workers: self.loads.len(),
            events,
            remote_share: ratio(self.remote as f64, events as f64),
            load_balance: ratio(all / self.loads.len() as f64, busiest as f64),
            sync_supersteps: self.horizons_crossed + events.min(1),
            async_supersteps: longest(|stamp| stamp.superstep) + events.min(1),
            critical_path: longest_chain.events,
            speedup_bound: ratio(all, longest_chain.cost.max(busiest) as f64),
            speedup_bound_in_time_order: ratio(all, longest(|stamp| stamp.ready) as f64),
        }
    }
}

struct Predictor {
    machines: Vec<ImaginedMachine>,
    /// For each LP, the longest chain that ends in its latest event.
    chains: Vec<Chain>,
    /// For each live event, its parent's chain and its stamp on each machine. Those that `init` sent
    /// have none.
    stamps: HashMap<Key, (Chain, Box<[Stamp]>)>,
}

impl Predictor {
    /// Drops the stamps of cancelled timers, which no execution takes, once they are many.
    fn forget_cancelled(&mut self, walk: &dyn AnyWalk) {
        if self.stamps.len() > 2 * walk.pending_count() + 1024 {
            let mut all = std::mem::take(&mut self.stamps);
            walk.for_each_pending(&mut |key| self.stamps.extend(all.remove_entry(&key)));
        }
    }
}

impl KeyVisitor for Predictor {
    fn executed(&mut self, key: Key, to: LpId, work: u64) {
        let (chain, stamps) = self.stamps.remove(&key).unwrap_or_default();
        let (own, cost) = (&mut self.chains[to.index()], PLAIN_EVENT.saturating_add(work));
        let before = chain.max(*own);
        *own = Chain { events: before.events + 1, cost: before.cost.saturating_add(cost) };
        for (index, machine) in self.machines.iter_mut().enumerate() {
            machine.execute(key, to, cost, stamps.get(index).copied().unwrap_or_default());
        }
    }

    fn sent(&mut self, key: Key, to: LpId) {
        let room = self.stamps.capacity();
        if self.stamps.len() == room {
            growth::take(room * STAMPS_GROWTH, || self.stamps.reserve(1));
        }
        let stamps = self.machines.iter_mut().map(|machine| machine.send(key, to)).collect();
        self.stamps.insert(key, (self.chains[key.sender().index()], stamps));
    }

    fn bytes_per_event(&self) -> usize {
        2 * size_of::<(Key, Chain, Box<[Stamp]>)>() + self.machines.len() * size_of::<Stamp>()
    }
}

impl<M: Model> Simulation<'_, M> {
    /// Says, from one sequential pass, how well the model could run on each number of `workers`,
    /// under this simulation's mapping. A stop request ends the pass early.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn predict(&self, workers: &[usize]) -> Result<Vec<Prediction>, Error> {
        predict(self, workers)
    }
}

fn predict(simulation: &dyn AnySimulation, workers: &[usize]) -> Result<Vec<Prediction>, Error> {
    let plan = simulation.setup().walk_plan(simulation.any_model())?;
    if let Some(count) = workers.iter().find(|count| !(1..=MOST_WORKERS).contains(count)) {
        return Err(Error::invalid(
            Setting::Workers,
            format!("expected 1 to {MOST_WORKERS}, got {count}"),
        ));
    }
    let by_traffic = simulation.setup().settings.mapping == Some(Mapping::Traffic);
    let graph = by_traffic.then(|| traffic(simulation, true)).transpose()?.flatten();
    protected(plan.memory_plan, || walk_and_predict(simulation, &plan, graph, workers))
}

fn walk_and_predict(
    simulation: &dyn AnySimulation,
    plan: &Plan,
    graph: Option<Graph>,
    workers: &[usize],
) -> Result<Vec<Prediction>, Error> {
    let (model, lp_count, mut walk) =
        (simulation.any_model(), plan.lp_count, simulation.walk(plan)?);
    let mapping = |&count: &usize| {
        Directory::new(simulation.setup().settings.mapping.unwrap_or_default(), lp_count, count, 0)
    };
    let tables = workers.iter().map(|count| {
        let mut plan = plan.clone();
        plan.parts = graph.as_ref().map(|it| it.partition(*count)).transpose()?.map(Arc::new);
        LocationTable::from_preferences(
            &|lp| plan.preferred_worker(model, lp, *count),
            &mapping(count),
        )
    });
    let tables = tables.collect::<Result<Vec<_>, _>>()?;
    let machines = workers.iter().zip(&tables).map(|(count, table)| ImaginedMachine {
        directory: mapping(count).with_table(table.clone()),
        stamps: growth::filled(Stamp::default(), *count),
        loads: growth::filled(0, *count),
        remote: 0,
        horizon: Key::NEVER,
        horizons_crossed: 0,
    });
    let mut predictor = Predictor {
        machines: machines.collect(),
        chains: growth::filled(Chain::default(), lp_count as usize),
        stamps: HashMap::new(),
    };
    let mut events = 0;
    while !simulation.setup().stop.is_stopped() && walk.visit_next(&mut predictor)? {
        events += 1;
        predictor.forget_cancelled(&*walk);
    }
    let longest_chain = predictor.chains.iter().copied().fold(Chain::default(), Chain::max);
    Ok(predictor.machines.iter().map(|machine| machine.prediction(events, longest_chain)).collect())
}
