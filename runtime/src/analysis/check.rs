//! The checking mode: execute, undo, execute again, compare.

use std::fmt::Debug;

use super::walk::{Visitor, walk};
use crate::engine::saving::Saver;
use crate::engine::{Lp, guarded};
use crate::error::{Error, FaultKind};
use crate::event::Event;
use crate::model::{Model, Outbox};
use crate::simulation::Simulation;

/// [`round_trip`], compiled for one way of saving state.
pub(crate) type RoundTrip<M> = fn(
    &M,
    &mut Lp<<M as Model>::State>,
    &Event<<M as Model>::Event>,
    &mut Outbox<<M as Model>::Event>,
) -> Result<<M as Model>::State, Box<FaultKind>>;

/// Executes `event` as a speculating worker would, and undoes its effect on the state. Returns the
/// state that it led to.
pub(crate) fn round_trip<M: Model, S: Saver<M, Journal = ()>>(
    model: &M,
    lp: &mut Lp<M::State>,
    event: &Event<M::Event>,
    outbox: &mut Outbox<M::Event>,
) -> Result<M::State, Box<FaultKind>> {
    guarded(|| {
        let mut saver = S::default();
        let mut saved = saver.save(model, lp, event);
        let (state, mut ctx) = lp.enter(event, outbox);
        S::handle(model, state, &event.payload, &mut ctx, &mut saved);
        let after = lp.state.clone();
        saver.undo(model, lp, &event.payload, saved);
        after
    })
}

struct Checker<'a, M: Model> {
    model: &'a M,
    round_trip: RoundTrip<M>,
}

impl<M: Model> Visitor<M> for Checker<'_, M>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    fn execute(
        &mut self,
        lp: &mut Lp<M::State>,
        event: &Event<M::Event>,
        outbox: &mut Outbox<M::Event>,
    ) -> Result<(), Box<FaultKind>> {
        let describe = || format!("event {:?} from LP {}", event.payload, event.key.sender());
        let (state_before, rng_before) = (lp.state.clone(), lp.rng.clone());
        let mut first = Outbox::new(outbox.rules);
        let first_state = (self.round_trip)(self.model, lp, event, &mut first)?;
        let first_rng = std::mem::replace(&mut lp.rng, rng_before);
        if lp.state != state_before {
            return Err(Box::new(FaultKind::WrongUndo(describe())));
        }

        let (state, mut ctx) = lp.enter(event, outbox);
        guarded(|| self.model.handle(state, &event.payload, &mut ctx))?;
        let same = (lp.state == first_state && lp.rng == first_rng)
            && (outbox.sends == first.sends && outbox.ends_run == first.ends_run);
        if same { Ok(()) } else { Err(Box::new(FaultKind::NotDeterministic(describe()))) }
    }
}

pub(crate) fn check<M: Model>(
    simulation: &Simulation<M>,
    round_trip: RoundTrip<M>,
) -> Result<u64, Error>
where
    M::State: PartialEq,
    M::Event: PartialEq + Debug,
{
    walk(simulation, &mut Checker { model: simulation.model, round_trip })
}
