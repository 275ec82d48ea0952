//! Visits a model's events in the committed order, on the calling thread, with no commit hook.

use std::time::Instant;

use super::builder::Simulation;
use crate::base::LpId;
use crate::control::{Budget, Standstill};
use crate::error::Error;
use crate::event::{Event, Key};
use crate::mapping::Directory;
use crate::model::{Model, Outbox};
use crate::plan::Plan;
use crate::platform::Gauge;
use crate::run::{Run, scattered};
use crate::settings::Engine;
use crate::worker::{Execution, Handled, HeapChange, Lp, Partition, handle_of};

/// The events between two looks at the clock.
const GLANCE: u64 = 64;

pub(crate) trait Visitor<M: Model> {
    /// Executes `event`.
    fn execute(
        &mut self,
        lp: &mut Lp<M::State>,
        event: &Event<M::Event>,
        outbox: &mut Outbox<M::Event>,
    ) -> Handled<M::Event>;

    /// The event just executed has sent a child with this key.
    fn sent(&mut self, _key: Key, _to: LpId, _payload: &M::Event) {}

    /// The memory that the visitor keeps for each live event.
    fn bytes_per_event(&self) -> usize {
        0
    }
}

pub(crate) fn plan<M: Model>(simulation: &Simulation<M>) -> Result<Plan, Error> {
    let mut real = simulation.alone().engine(Engine::Sequential);
    (real.settings.emulation, real.sink) = (None, None);
    real.plan()
}

pub(crate) struct Walk<'a, M: Model> {
    simulation: &'a Simulation<'a, M>,
    pub partition: Partition<'a, M>,
    limit: Key,
    budget: Budget,
    gauge: Gauge,
    gauge_due: Instant,
    /// `None` in a walk that only repeats another.
    pub standstill: Option<Standstill>,
}

impl<'a, M: Model> Walk<'a, M> {
    /// It starts at time 0, or with a copy of `source`.
    pub fn new(
        simulation: &'a Simulation<M>,
        plan: &Plan,
        source: Option<&Run<M::State, M::Event>>,
    ) -> Result<Self, Error> {
        let (model, gauge) = (simulation.model, Gauge::new(&plan.memory_plan));
        let budget = Budget::new(model, plan, size_of::<Lp<M::State>>())?;
        let directory = Directory::new(plan.mapping, plan.lp_count, 1, 0);
        let partition = match source {
            None => Partition::populate(model, plan, directory, &budget, |_, _| {})?,
            Some(source) if source.plan().ranks > 1 => return Err(scattered()),
            Some(source) => {
                let mut partition = Partition::empty(model, plan, directory)?;
                partition.outbox.rules.stream_seed = source.cut().stream_seed;
                partition.inherit(source.cut().latest, source.cut().halt);
                for (_, lp) in source.lps() {
                    budget.claim(partition.adopt_lp(lp.detach(|&state| state.clone())))?;
                }
                for event in source.events() {
                    budget.claim(partition.adopt_event(event.clone()))?;
                }
                partition
            }
        };
        Ok(Self {
            simulation,
            limit: Key::at(plan.end).min(partition.effects.halts.bound()),
            partition,
            budget,
            gauge,
            gauge_due: Instant::now(),
            standstill: Some(Standstill::default()),
        })
    }

    pub fn is_stopped(&self) -> bool {
        self.simulation.stop.is_stopped()
    }

    /// Has `visitor` execute the next event, and returns that, if there is one.
    pub fn step(
        &mut self,
        visitor: &mut impl Visitor<M>,
    ) -> Result<Option<Event<M::Event>>, Error> {
        let Partition { model, lps, pending, outbox, effects, counters, .. } = &mut self.partition;
        let model = *model;
        let mut due = std::iter::from_fn(|| pending.pop_below(&self.limit, drop));
        let is_live = |event: &Event<M::Event>| {
            let fires =
                !event.tag.is_timer() || effects.fire(handle_of(event), Execution::IN_ORDER);
            if !fires {
                effects.timers.discard(model, counters, &event.payload);
            }
            fires
        };
        let Some(event) = due.find(is_live) else { return Ok(None) };
        let lp = &mut lps[event.to.index()];
        let mut heap_change = HeapChange::begin(model, &lp.state);
        let handled = visitor.execute(lp, &event, outbox);
        heap_change.end(model, &lp.state);
        let first = effects.screen(&event, handled, outbox, counters, &mut self.limit).first;
        if let Some((_, fault)) = effects.halts.fault_at(self.limit) {
            return Err(fault.into());
        }
        lp.dispatch(model, event.to, first, outbox, |child| {
            heap_change.send(model, &child.payload);
            counters.created += 1;
            visitor.sent(child.key, child.to, &child.payload);
            pending.push(child);
        });
        counters.committed += 1;
        effects.commit_outputs(Key::NEVER);
        effects.tidy(model, counters, pending);
        heap_change.use_up(model, &event.payload);
        counters.declare(heap_change.net());
        let event_bytes = size_of::<Event<M::Event>>() + visitor.bytes_per_event();
        self.budget.check(counters.live_bytes(event_bytes as u64))?;
        if counters.committed.is_multiple_of(GLANCE) {
            self.look_around(event.key);
        }
        Ok(Some(event))
    }

    /// Does what a run's rounds and its calling thread would.
    fn look_around(&mut self, key: Key) {
        let now = Instant::now();
        if let Some(warning) = self.standstill.as_mut().and_then(|it| it.observe(key, now)) {
            self.simulation.listener.tell(&warning);
        }
        if now >= self.gauge_due {
            let (pressure, period) = self.gauge.read();
            self.budget.note(pressure);
            self.gauge_due = now + period;
        }
    }
}
