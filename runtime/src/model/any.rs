//! A model whose types have been erased.
//!
//! Generic code is compiled again for each model, in the user's crate, after every change to the
//! model. Planning, mapping and analysing a run are not on an event's path, so they take a
//! `&dyn AnyModel` and are compiled once, with this crate.

use super::traits::Model;
use crate::base::LpId;
use crate::event::Event;

/// The facts about a model that do not change while it runs.
pub(crate) struct Outline {
    pub lp_count: usize,
    pub lookahead: f64,
    /// The size of a state, without the heap memory that it owns.
    pub state_bytes: usize,
    /// The size of a pending event, without the heap memory that it owns.
    pub event_bytes: usize,
}

/// The methods of a [`Model`] that involve neither its type of state nor its type of event.
pub(crate) trait AnyModel: Sync {
    fn outline(&self) -> Outline;
    /// See [`Model::initial_events`].
    fn declared_events(&self) -> u64;
    /// See [`Model::worker_of`].
    fn declared_worker(&self, lp: LpId, workers: usize) -> Option<usize>;
    /// See [`Model::traffic_from`].
    fn declared_traffic(&self, lp: LpId) -> Option<Vec<(LpId, f64)>>;
}

impl<M: Model> AnyModel for M {
    fn outline(&self) -> Outline {
        Outline {
            lp_count: self.lp_count(),
            lookahead: self.lookahead(),
            state_bytes: size_of::<M::State>(),
            event_bytes: size_of::<Event<M::Event>>(),
        }
    }

    fn declared_events(&self) -> u64 {
        self.initial_events()
    }

    fn declared_worker(&self, lp: LpId, workers: usize) -> Option<usize> {
        self.worker_of(lp, workers)
    }

    fn declared_traffic(&self, lp: LpId) -> Option<Vec<(LpId, f64)>> {
        self.traffic_from(lp)
    }
}
