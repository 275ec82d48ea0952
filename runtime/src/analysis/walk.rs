//! Visits a model's events in the committed order, on the calling thread, with no commit hook.

use crate::engine::{Footprint, Halts, Handled, Lp, Partition, quietly};
use crate::error::Error;
use crate::event::{Event, Key, Tag};
use crate::model::{LpId, Model, Outbox};
use crate::placement::Directory;
use crate::settings::{Engine, Plan};
use crate::simulation::Simulation;

pub(super) trait Visitor<M: Model> {
    /// Executes `event`.
    fn execute(
        &mut self,
        lp: &mut Lp<M::State>,
        event: &Event<M::Event>,
        outbox: &mut Outbox<M::Event>,
    ) -> Handled<M::Event>;

    /// The event just executed has sent a child with this key.
    fn sent(&mut self, _key: Key, _to: LpId) {}

    /// The memory that the visitor keeps for each live event.
    fn bytes_per_event(&self) -> usize {
        0
    }
}

pub(super) fn plan<M: Model>(simulation: &Simulation<M>) -> Result<Plan, Error> {
    simulation.clone().engine(Engine::Sequential).plan()
}

/// Returns the number of events visited.
pub(super) fn walk<M: Model>(
    simulation: &Simulation<M>,
    visitor: &mut impl Visitor<M>,
) -> Result<u64, Error> {
    let (model, plan) = (simulation.model, plan(simulation)?);
    let footprint = Footprint::new::<M, ()>(model, &plan)?;
    let directory = Directory::new(plan.mapping, plan.lp_count, 1, 0);
    let event_bytes = (size_of::<Event<M::Event>>() + visitor.bytes_per_event()) as u64;
    let visit_all = || {
        let mut part = Partition::<M>::populate(model, &plan, directory, &footprint, |_, _| {})?;
        let (mut halts, mut limit, mut visited) = (Halts::new(), Key::at(plan.end), 0);
        while !simulation.stop.is_stopped()
            && let Some(event) = part.pending.pop_below(&limit, drop)
        {
            let Partition { lps, pending, outbox, tally, .. } = &mut part;
            let lp = &mut lps[event.to.index()];
            let handled = visitor.execute(lp, &event, outbox);
            let first = halts.screen(&event, handled, outbox, &mut limit);
            lp.dispatch(event.to, first, outbox, |key, to, payload| {
                visitor.sent(key, to);
                pending.push(Event { key, to, tag: Tag::new(0, false), payload });
            });
            footprint.check(tally.lp_bytes + pending.len() as u64 * event_bytes)?;
            visited += 1;
        }
        halts.fault_at(halts.bound()).map_or(Ok(visited), |(_, fault)| Err(fault.into()))
    };
    quietly(visit_all).map_err(|kind| Error::Worker(kind.to_string()))?
}
