//! LPs on their way from one worker to another, and the store in which they wait.

use std::sync::Mutex;

use super::lp::Lp;
use super::timers::Group;
use crate::model::Model;
use crate::pending::Chunk;

/// In place of the number of a bundle, for an LP that goes in none.
pub(crate) const STAYS: u16 = u16::MAX;

/// Some LPs in the order of their ids, with their pending events and armed timers.
pub(super) struct Bundle<M: Model, J> {
    pub lps: Vec<Lp<M::State, J>>,
    /// Empty unless rounds profile LPs.
    pub lp_commits: Vec<f64>,
    /// They are in the pending set's own chunks, so that moving them takes no more memory than they had.
    pub events: Vec<Chunk<M::Event>>,
    pub timers: Vec<(Group, u64)>,
}

/// The worker that has packed a bundle, and the bundle's number among that worker's.
#[derive(Clone, Copy)]
pub(crate) struct BundleId {
    pub worker: usize,
    pub number: usize,
}

/// The bundles that each worker has packed in the latest migration, and that nobody has taken yet.
pub(crate) struct BundleStore<M: Model, J>(pub(super) Box<[Mutex<Vec<Bundle<M, J>>>]>);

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
