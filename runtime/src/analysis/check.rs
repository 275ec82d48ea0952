//! The checking mode: execute, undo, execute again, compare.

use std::fmt::Debug;

use super::walk::{Visitor, walk};
use crate::engine::saving::Saver;
use crate::engine::{Handled, Lp};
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
) -> (Handled<<M as Model>::Event>, <M as Model>::State);

/// Executes `event` as a speculating worker would, and undoes its effect on the state. Also returns
/// the state that it led to.
pub(crate) fn round_trip<M: Model, S: Saver<M, Journal = ()>>(
    model: &M,
    lp: &mut Lp<M::State>,
    event: &Event<M::Event>,
    outbox: &mut Outbox<M::Event>,
) -> (Handled<M::Event>, M::State) {
    let (mut saver, mut place) = (S::default(), None);
    let saved = saver.save(&mut place, model, lp, event);
    let handled =
        lp.handle(event, outbox, |state, ctx| S::handle(model, state, &event.payload, ctx, saved));
    let after = lp.state.clone();
    saver.undo(model, lp, &event.payload, place.expect("it has just been saved"));
    (handled, after)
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
    ) -> Handled<M::Event> {
        let describe = || format!("event {:?} from LP {}", event.payload, event.key.sender());
        let (state_before, rng_before) = (lp.state.clone(), lp.rng.clone());
        let mut trial = Outbox::new(outbox.rules);
        let (tried, trial_state) = (self.round_trip)(self.model, lp, event, &mut trial);
        let (trial_first, trial_rng) = (tried?, std::mem::replace(&mut lp.rng, rng_before));
        if lp.state != state_before {
            return Err(Box::new(FaultKind::WrongUndo(describe())));
        }

        let first =
            lp.handle(event, outbox, |state, ctx| self.model.handle(state, &event.payload, ctx))?;
        let same_lp = lp.state == trial_state && lp.rng == trial_rng;
        let same_sends = first == trial_first && outbox.sends == trial.sends;
        if same_lp && same_sends && outbox.ends_run == trial.ends_run {
            Ok(first)
        } else {
            Err(Box::new(FaultKind::NotDeterministic(describe())))
        }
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
