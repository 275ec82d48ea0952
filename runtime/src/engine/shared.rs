//! What all the workers of one run share, whatever the engine.

use std::sync::{Mutex, OnceLock};

use super::lp::Lp;
use crate::error::Error;
use crate::gvt::{Abort, Aborted, Domain};
use crate::machine::lock;
use crate::model::Model;
use crate::placement::{Directory, SeatTable};
use crate::round::{Budget, Outlet, Rounds};
use crate::settings::Plan;
use crate::stop::StopHandle;

pub(super) struct Shared<'a, M: Model> {
    pub model: &'a M,
    pub plan: &'a Plan,
    pub stop: &'a StopHandle,
    pub rounds: Rounds<'a>,
    pub abort: Abort,
    /// Where each worker is.
    pub domains: Vec<Domain>,
    /// Whether the model chooses the workers of any of its LPs.
    pub model_places: bool,
    /// Set from the start if it does, and otherwise when LPs are first stolen.
    pub seats: OnceLock<SeatTable>,
    failure: Mutex<Option<Error>>,
}

impl<'a, M: Model> Shared<'a, M> {
    /// `J` is what the way of saving state keeps for each LP.
    pub fn new<J>(
        model: &'a M,
        plan: &'a Plan,
        stop: &'a StopHandle,
        outlet: Outlet,
        cpus: Option<&[usize]>,
    ) -> Result<Self, Error> {
        let budget = Budget::new(model, plan, size_of::<Lp<M::State, J>>())?;
        let mapping = Directory::new(plan.mapping, plan.lp_count, plan.threads, 0);
        let seats = if plan.threads > 1 { SeatTable::from_model(model, mapping)? } else { None };
        Ok(Self {
            model,
            plan,
            stop,
            rounds: Rounds::new(plan, stop, budget, outlet),
            abort: Abort::new(),
            domains: domains(plan, cpus),
            model_places: seats.is_some(),
            seats: seats.map_or_else(OnceLock::new, OnceLock::from),
            failure: Mutex::new(None),
        })
    }

    /// The mapping's own layout over `workers`, as `worker` sees it.
    pub fn mapping(&self, workers: usize, worker: usize) -> Directory<'_> {
        Directory::new(self.plan.mapping, self.plan.lp_count, workers, worker)
    }

    /// Records why the run fails. If `init` fails in several LPs, the least is the one that the
    /// sequential engine would have met first.
    pub fn fail(&self, error: Error) {
        let rank = |error: &Error| match error {
            Error::Model { fault, .. } => fault.lp.index(),
            _ => usize::MAX,
        };
        let mut failure = lock(&self.failure);
        if failure.as_ref().is_none_or(|earlier| rank(&error) < rank(earlier)) {
            *failure = Some(error);
        }
    }

    /// Fails the run without waiting for a round.
    #[cold]
    pub fn abort(&self, error: Error) -> Aborted {
        self.fail(error);
        self.abort.raise();
        Aborted
    }

    pub fn failure(&self) -> Option<Error> {
        lock(&self.failure).clone()
    }
}

fn domains(plan: &Plan, cpus: Option<&[usize]>) -> Vec<Domain> {
    let group =
        plan.emulation.and_then(|machine| machine.groups()).map_or(usize::MAX, |(size, _)| size);
    let known = plan.topology.cpus();
    let domain = |worker: usize| {
        let place =
            cpus.and_then(|cpus| known.binary_search_by_key(&cpus[worker], |cpu| cpu.id).ok());
        place.map_or([worker / group, 0, 0], |at| {
            [known[at].package, known[at].numa_node, known[at].l3]
        })
    };
    (0..plan.threads).map(domain).collect()
}
