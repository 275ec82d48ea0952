//! LPs on their way from one worker to another, and the store in which they wait.
//!
//! A *bundle* is a set of LPs that move together in a migration. One worker [packs](super::packing)
//! the bundle and leaves it in the store, and another worker takes it from there. The code in
//! between handles only a [`BundleId`], and so does not depend on the model's types.

use std::sync::Mutex;

use super::lp::Lp;
use super::timers::TimerGroup;
use crate::model::Model;
use crate::pending::Chunk;

/// Stands in place of a bundle's number for an LP that stays with its worker.
pub(crate) const STAYS: u16 = u16::MAX;

/// Some LPs in the order of their ids, with their pending events and armed timers.
pub(super) struct Bundle<M: Model, J> {
    pub lps: Vec<Lp<M::State, J>>,
    /// The time of each LP's latest committed event. It is empty unless rounds report the LVT of
    /// each LP.
    pub lp_commits: Vec<f64>,
    /// The pending events. They are kept in the kind of chunk that the pending set uses, so that
    /// moving them takes no more memory than they already had.
    pub events: Vec<Chunk<M::Event>>,
    /// The armed timers, as entries of the table in [`Timers`](super::timers::Timers).
    pub timers: Vec<(TimerGroup, u64)>,
}

/// Names a bundle by the worker that has packed it, and by its index among that worker's bundles.
#[derive(Clone, Copy)]
pub(crate) struct BundleId {
    pub worker: usize,
    pub number: usize,
}

/// For each worker, the bundles that it has packed in the latest migration. Taking a bundle leaves
/// an empty one in its place.
pub(crate) struct BundleStore<M: Model, J>(pub(super) Box<[PackedBundles<M, J>]>);

/// The bundles that one worker has packed.
type PackedBundles<M, J> = Mutex<Vec<Bundle<M, J>>>;

impl<M: Model, J> BundleStore<M, J> {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Mutex::new(Vec::new())).collect())
    }
}

impl<M: Model, J> Bundle<M, J> {
    pub fn empty() -> Self {
        Self { lps: Vec::new(), lp_commits: Vec::new(), events: Vec::new(), timers: Vec::new() }
    }
}
