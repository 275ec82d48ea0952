//! What the workers of one run share.

use std::sync::{Mutex, OnceLock};

use atomic_float::AtomicF64;
use crossbeam::utils::CachePadded;

use super::ledger::{Ledger, Outlet};
use super::optimistic::{Market, Partners};
use super::partition::Footprint;
use super::saving::Saver;
use crate::error::Error;
use crate::event::{AntiMessage, Event};
use crate::gvt::{Aborted, ControlBlock};
use crate::mailbox::Mailboxes;
use crate::model::Model;
use crate::placement::{Directory, SeatTable};
use crate::settings::Plan;
use crate::stop::StopHandle;
use crate::sync::lock;

pub(super) enum Message<P> {
    Event(Event<P>),
    Anti(AntiMessage),
}

pub(super) struct Crew<'a, M: Model, S: Saver<M>> {
    pub model: &'a M,
    pub plan: &'a Plan,
    pub stop: &'a StopHandle,
    pub footprint: Footprint,
    pub control: ControlBlock,
    pub mailboxes: Mailboxes<Message<M::Event>>,
    pub ledger: Ledger<'a>,
    /// Set from the start if the model maps its own LPs, and otherwise at the first migration.
    pub seats: OnceLock<SeatTable>,
    pub market: Market<M, S::Journal>,
    pub partners: Option<Partners>,
    /// The time of the least send held in this superstep of the breathing engine.
    pub horizon: CachePadded<AtomicF64>,
    failure: Mutex<Option<Error>>,
}

impl<'a, M: Model, S: Saver<M>> Crew<'a, M, S> {
    pub fn new(
        model: &'a M,
        plan: &'a Plan,
        stop: &'a StopHandle,
        outlet: Option<Outlet>,
    ) -> Result<Self, Error> {
        let footprint = Footprint::new::<M, S::Journal>(model, plan)?;
        let mapping = Directory::new(plan.mapping, plan.lp_count, plan.threads, 0);
        let seats = if plan.threads > 1 { SeatTable::from_model(model, mapping)? } else { None };
        Ok(Self {
            model,
            plan,
            stop,
            control: ControlBlock::new(plan.threads, plan.crowded),
            mailboxes: Mailboxes::new(plan.threads),
            ledger: Ledger::new(
                plan,
                stop,
                footprint.limit(),
                size_of::<Event<M::Event>>(),
                outlet,
            ),
            footprint,
            seats: seats.map_or_else(OnceLock::new, OnceLock::from),
            market: Market::new(),
            partners: Partners::new(plan),
            horizon: CachePadded::new(AtomicF64::new(f64::INFINITY)),
            failure: Mutex::new(None),
        })
    }

    pub fn directory(&self, worker: usize) -> Directory<'_> {
        let Plan { mapping, lp_count, threads, .. } = *self.plan;
        Directory::new(mapping, lp_count, threads, worker).with_table(self.seats.get())
    }

    /// Records why the run fails. If `init` fails in several LPs, the least is the one that the
    /// sequential engine would have met first.
    pub fn fail(&self, error: Error) {
        let rank = |error: &Error| match error {
            Error::Model { fault, .. } => fault.lp.index(),
            _ => usize::MAX,
        };
        let mut failure = lock(&self.failure);
        if failure.as_ref().is_none_or(|earlier| rank(&error) < rank(earlier)) {
            *failure = Some(error);
        }
    }

    /// Fails the run without waiting for a round.
    #[cold]
    pub fn abort(&self, error: Error) -> Aborted {
        self.fail(error);
        self.control.rendezvous.abort();
        Aborted
    }

    pub fn failure(&self) -> Option<Error> {
        lock(&self.failure).clone()
    }
}
