//! What all the workers share during one stretch of a run, whatever the engine.

use std::sync::Mutex;

use super::team::Message;
use crate::base::{StopHandle, lock};
use crate::cluster::Coding;
use crate::control::Rounds;
use crate::error::Error;
use crate::gvt::{Abort, Aborted, Domain};
use crate::mapping::Directory;
use crate::model::Model;
use crate::plan::Plan;
use crate::run::{LpMapping, Threads};

pub(crate) struct Shared<'a, M: Model> {
    pub model: &'a M,
    pub plan: &'a Plan,
    pub stop: &'a StopHandle,
    pub rounds: Rounds<'a>,
    pub abort: Abort,
    /// Where each worker is.
    pub domains: Vec<Domain>,
    /// As the stretch begins.
    pub lp_mapping: &'a LpMapping,
    /// How mail passes between ranks, if there are others.
    pub mail: Option<Coding<Message<M::Event>>>,
    failure: Mutex<Option<Error>>,
}

impl<'a, M: Model> Shared<'a, M> {
    pub fn new(
        model: &'a M,
        rounds: Rounds<'a>,
        lp_mapping: &'a LpMapping,
        threads: &Threads,
        mail: Option<Coding<Message<M::Event>>>,
    ) -> Self {
        let (plan, stop, abort) = (rounds.plan, rounds.stop, threads.abort.clone());
        let (domains, failure) = (domains(plan, threads.cpus()), Mutex::new(None));
        Self { model, plan, stop, rounds, abort, domains, lp_mapping, mail, failure }
    }

    /// The mapping's own layout over `workers`, as `worker` sees it.
    pub fn mapping(&self, workers: usize, worker: usize) -> Directory<'static> {
        Directory::new(self.plan.mapping, self.plan.lp_count, workers, worker)
    }

    /// Where the LPs are as the stretch begins.
    pub fn directory(&self, worker: usize) -> Directory<'a> {
        self.lp_mapping.directory(self.plan, worker)
    }

    /// Records why the run fails.
    pub fn fail(&self, error: Error) {
        let mut failure = lock(&self.failure);
        *failure = failure.take().into_iter().chain([error]).reduce(Error::or_earlier);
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
