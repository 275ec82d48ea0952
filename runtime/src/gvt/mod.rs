//! Global virtual time: a key below which nothing can be rolled back.
//!
//! The algorithms here decide *when* each worker reports, so that every message in flight is
//! covered by some report. They know a worker only as a [`Participant`], and are tested without a
//! simulator. All of them need every worker, so one that the OS has descheduled delays the round.

mod barrier;
mod barrier_gvt;
mod control_block;
mod lbts;
mod mattern;
mod participant;
mod ranks;
mod reduction;
mod tree;
mod wait_free;

use crate::settings::Gvt;
pub(crate) use barrier::{Abort, Aborted, Barrier};
use barrier_gvt::BarrierGvt;
pub(crate) use barrier_gvt::{barrier_round, deliver_all};
pub(crate) use control_block::ControlBlock;
pub(crate) use lbts::{LbtsExchange, LbtsMember};
use mattern::Mattern;
pub(crate) use participant::Participant;
use participant::Protocol;
pub(crate) use ranks::{Channel, OtherRanks};
pub(crate) use reduction::Step;
pub(crate) use tree::{ByNode, Domain, Node, Tree};
use wait_free::WaitFree;

impl ControlBlock {
    pub fn protocol(&self, gvt: Gvt) -> Box<dyn Protocol + '_> {
        match gvt {
            Gvt::WaitFree => Box::new(WaitFree::new(self)),
            Gvt::Barrier => Box::new(BarrierGvt(self)),
            Gvt::Mattern => Box::new(Mattern::new(self, false)),
            Gvt::Controlled => Box::new(Mattern::new(self, true)),
        }
    }
}

#[cfg(test)]
mod tests;
