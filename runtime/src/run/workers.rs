//! All the workers of one rank, behind two traits that hide more or less of their types.
//!
//! [`AnyWorkers`] hides everything, and is what an advance uses. [`TypedWorkers`] shows the types of states
//! and events, which a paused run needs to read and change its LPs. It still hides the model and the way of
//! saving states, so a run can be copied under another model.

use std::sync::Arc;

use super::any_worker::AnyWorker;
use super::gather::gather;
use super::threads::{Task, Threads};
use crate::cluster::{CAN_EXIST, Courier, Link, MailCoding};
use crate::error::Error;
use crate::event::Event;
use crate::mailbox::AddressBook;
use crate::mapping::{Directory, Location};
use crate::model::Model;
use crate::plan::{Cut, Plan};
use crate::worker::{
    BundleStore, EveryEvent, Lp, Partition, Periodic, Saver, Worker, weigh_event, weigh_state,
};

/// A plain state up to this size is copied at every event, which is cheaper than keeping a journal.
const LARGEST_COPIED_STATE: usize = 256;

pub(crate) trait AnyWorkers: Send {
    /// The size of one LP in a worker's table.
    fn lp_bytes(&self) -> usize;
    /// Has each of the `threads` create its worker, with no LPs yet. `directory` says which LPs each will have.
    fn create(
        &mut self,
        threads: &mut Threads,
        plan: &Plan,
        cut: Cut,
        directory: &Directory,
    ) -> Result<(), Error>;
    /// Gives each worker a way to mail the workers of other ranks through `link`.
    fn connect(&mut self, plan: &Plan, link: &Arc<Link>);
    fn each(&mut self) -> Vec<&mut dyn AnyWorker>;
    /// Takes the workers out, each as a task that drops it.
    fn take_to_drop(&mut self) -> Vec<Task<'_>>;
}

pub(crate) trait TypedWorkers<S, E>: AnyWorkers {
    /// The heap memory that the model declares for a state or an event.
    fn weigh_state(&self, state: &S) -> u64;
    fn weigh_event(&self, event: &E) -> u64;
    /// For each worker, a task that empties its batch into it.
    fn adopt<'a>(&'a mut self, plan: &Plan, batches: &'a mut [Batch<S, E>]) -> Vec<Task<'a>>;
    fn inject(&mut self, worker: usize, event: Event<E>);

    fn lp(&self, location: Location) -> Lp<&S>;
    fn update(&mut self, location: Location, change: &mut dyn FnMut(&mut S));
    /// Shows `visit` the pending events, in no order.
    fn for_each_event(&self, visit: &mut dyn FnMut(&Event<E>));
    /// The states of all LPs, by id.
    fn into_states(self: Box<Self>, plan: &Plan, directory: &Directory) -> Result<Vec<S>, Error>;
}

/// LPs and events of another run, on their way to one worker. The LPs are in the order of their ids.
pub(crate) struct Batch<S, E> {
    pub lps: Vec<Lp<S>>,
    pub events: Vec<Event<E>>,
}

/// [`workers`], compiled for one way of saving states.
pub(crate) type MakeWorkers<M> =
    for<'m> fn(
        &'m M,
        Option<MailCoding<<M as Model>::Event>>,
    ) -> Box<dyn TypedWorkers<<M as Model>::State, <M as Model>::Event> + 'm>;

/// An empty set of workers that save states with `S`. `mail` is how their mail passes between ranks.
pub(crate) fn workers<'m, M: Model, S: Saver<M>>(
    model: &'m M,
    mail: Option<MailCoding<M::Event>>,
) -> Box<dyn TypedWorkers<M::State, M::Event> + 'm> {
    Box::new(WorkerSet::<M, S> { model, mail, workers: Vec::new() })
}

/// Picks how states are copied. The engines that never copy a state use the same workers, so that a model
/// is compiled once.
pub(crate) fn copying<M: Model>() -> MakeWorkers<M> {
    if const { size_of::<M::State>() <= LARGEST_COPIED_STATE && !std::mem::needs_drop::<M::State>() }
    {
        workers::<M, EveryEvent>
    } else {
        workers::<M, Periodic>
    }
}

struct WorkerSet<'m, M: Model, S: Saver<M>> {
    model: &'m M,
    mail: Option<MailCoding<M::Event>>,
    #[expect(clippy::vec_box, reason = "each worker is allocated by its own thread")]
    workers: Vec<Box<Worker<'m, M, S>>>,
}

impl<M: Model, S: Saver<M>> AnyWorkers for WorkerSet<'_, M, S> {
    fn lp_bytes(&self) -> usize {
        size_of::<Lp<M::State, S::Journal>>()
    }

    fn create(
        &mut self,
        threads: &mut Threads,
        plan: &Plan,
        cut: Cut,
        directory: &Directory,
    ) -> Result<(), Error> {
        let (model, addresses) = (self.model, &AddressBook::new(plan.threads));
        let bundles = &Arc::new(BundleStore::new(plan.threads));
        let mut created = Vec::new();
        created.resize_with(plan.threads, || None);
        let tasks = created.iter_mut().enumerate().map(|(id, place)| -> Task {
            Box::new(move || {
                let own = directory.of_worker(directory.worker + id);
                let partition = Partition::new(model, plan, cut, own)?;
                *place = Some(Box::new(Worker::new(id, partition, addresses, bundles)));
                Ok(())
            })
        });
        threads.run_tasks(plan, tasks.collect())?;
        for worker in created {
            self.workers.push(worker.expect("its task has succeeded"));
        }
        Ok(())
    }

    fn connect(&mut self, plan: &Plan, link: &Arc<Link>) {
        let Some(mail) = self.mail.filter(|_| CAN_EXIST) else { return };
        for worker in &mut self.workers {
            let courier = Box::new(Courier::new(link, worker.id, mail));
            worker.mailbox.connect(plan.rank, plan.ranks, courier);
        }
    }

    fn each(&mut self) -> Vec<&mut dyn AnyWorker> {
        self.workers.iter_mut().map(|worker| &mut **worker as _).collect()
    }

    fn take_to_drop(&mut self) -> Vec<Task<'_>> {
        let mut tasks: Vec<Task> = Vec::new();
        for worker in std::mem::take(&mut self.workers) {
            tasks.push(Box::new(move || {
                drop(worker);
                Ok(())
            }));
        }
        tasks
    }
}

impl<M: Model, S: Saver<M>> TypedWorkers<M::State, M::Event> for WorkerSet<'_, M, S> {
    fn weigh_state(&self, state: &M::State) -> u64 {
        weigh_state(self.model, state)
    }

    fn weigh_event(&self, event: &M::Event) -> u64 {
        weigh_event(self.model, event)
    }

    fn adopt<'a>(
        &'a mut self,
        plan: &Plan,
        batches: &'a mut [Batch<M::State, M::Event>],
    ) -> Vec<Task<'a>> {
        let copies = std::mem::needs_drop::<M::State>() && plan.copies_adopted_states();
        let tasks = self.workers.iter_mut().zip(batches).map(|(worker, batch)| -> Task {
            Box::new(move || {
                for mut lp in batch.lps.drain(..) {
                    if copies {
                        lp.state = lp.state.clone();
                    }
                    worker.partition.adopt_lp(lp);
                }
                batch.events.drain(..).for_each(|event| _ = worker.partition.adopt_event(event));
                Ok(())
            })
        });
        tasks.collect()
    }

    fn inject(&mut self, worker: usize, event: Event<M::Event>) {
        self.workers[worker].partition.adopt_event(event);
    }

    fn lp(&self, location: Location) -> Lp<&M::State> {
        self.workers[location.worker].partition.lps[location.slot].detach(|state| state)
    }

    fn update(&mut self, location: Location, change: &mut dyn FnMut(&mut M::State)) {
        self.workers[location.worker].update(location.slot, change);
    }

    fn for_each_event(&self, visit: &mut dyn FnMut(&Event<M::Event>)) {
        self.workers.iter().for_each(|worker| worker.for_each_event(visit));
    }

    fn into_states(
        mut self: Box<Self>,
        plan: &Plan,
        directory: &Directory,
    ) -> Result<Vec<M::State>, Error> {
        let take_table = |worker: &mut Box<Worker<M, S>>| std::mem::take(&mut worker.partition.lps);
        let tables = self.workers.iter_mut().map(take_table).collect();
        drop(self);
        gather(tables, directory, plan)
    }
}
