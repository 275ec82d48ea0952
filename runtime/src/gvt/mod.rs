//! Computes global virtual time (GVT), the key below which no event can be undone.
//!
//! GVT is the least key among all pending events and all messages *in flight*, which have been sent
//! but not yet received. The hard part is to miss no message while the workers keep running. A
//! report *covers* a message if the reported key is no greater than the message's key. The
//! algorithms here decide when each worker reports, so that every message in flight is covered by
//! some report. What a round then decides is up to [`crate::control`].
//!
//! The algorithms know a worker only as a [`Participant`], so they can be tested without a
//! simulation. All of them need every active worker, so a worker that the OS has descheduled delays
//! the round.
//!
//! Start reading at [`participant`], and then read [`wait_free`].
//!
//! | file | job |
//! | --- | --- |
//! | [`participant`] | the two traits through which a worker and an algorithm call each other |
//! | [`wait_free`] | the algorithm in which no worker waits, and no messages are counted |
//! | [`mattern`] | Mattern's algorithm, which counts messages, and its controlled form |
//! | [`barrier_gvt`] | the algorithm that stops all workers |
//! | [`control_block`] | the state and the steps that the algorithms share |
//! | [`tree`] | the tree up which workers combine their reports and counts |
//! | [`reduction`] | a sum over all workers, for which none has to wait |
//! | [`barrier`] | a reduction for which every worker does wait |
//! | [`ranks`] | the step between ranks, above the root of the tree |
//! | [`lbts`] | the cheaper bound that workers exchange between rounds |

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
    /// Creates one worker's part in the algorithm `gvt`. Each worker calls this for itself.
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
