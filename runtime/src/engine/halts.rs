//! Executed events that end the run if they are committed: faults, and calls of `end_run`.
//!
//! A worker executes nothing at or above its least bound, and GVT never passes it. So the event is
//! either rolled back, which erases its halt, or GVT reaches the bound and the run ends there.

use super::lp::Handled;
use crate::error::{Fault, FaultKind};
use crate::event::{Event, Key};
use crate::model::{LpId, Outbox, Outgoing, Time};

struct Halt {
    raised_by: Key,
    bound: Key,
    fault: Option<Fault>,
}

pub(crate) struct Halts {
    halts: Vec<Halt>,
    bound: Key,
}

impl Halts {
    pub fn new() -> Self {
        Self { halts: Vec::new(), bound: Key::NEVER }
    }

    #[inline]
    pub fn bound(&self) -> Key {
        self.bound
    }

    /// The least event that has raised a halt.
    #[inline]
    pub fn least_cause(&self) -> Key {
        self.halts.iter().map(|halt| halt.raised_by).min().unwrap_or(Key::NEVER)
    }

    /// Notes it if the handler of `event` failed or called `end_run`, and lowers `limit`
    /// to match. Returns the handler's first send; a failed handler sends nothing.
    #[inline(always)]
    pub fn screen<E>(
        &mut self,
        event: &Event<E>,
        handled: Handled<E>,
        outbox: &mut Outbox<E>,
        limit: &mut Key,
    ) -> Option<Outgoing<E>> {
        let (first, kind) = match handled {
            Ok(first) if !outbox.ends_run => return first,
            Ok(first) => (first, None),
            Err(kind) => (None, Some(kind)),
        };
        // Passed whole, the key would be copied to the stack at every event.
        let [time_bits, origin, serial] = event.key.fields();
        self.raise(time_bits, origin, serial, event.to, kind, outbox);
        *limit = self.bound.min(*limit);
        first
    }

    #[cold]
    fn raise<E>(
        &mut self,
        time_bits: u64,
        origin: u64,
        serial: u64,
        lp: LpId,
        kind: Option<Box<FaultKind>>,
        outbox: &mut Outbox<E>,
    ) {
        let key = Key::from_fields([time_bits, origin, serial]);
        let fault = kind.map(|kind| Fault { lp, time: Time::new(key.time()), kind: *kind });
        let lookahead = outbox.rules.lookahead;
        // Other workers may already have run one lookahead further, and cannot undo it.
        let bound =
            if fault.is_none() && lookahead > 0.0 { key.after(lookahead) } else { key.next() };
        if fault.is_some() {
            outbox.sends.clear();
        }
        outbox.ends_run = false;
        self.bound = self.bound.min(bound);
        self.halts.push(Halt { raised_by: key, bound, fault });
    }

    /// The event at `key` has been undone.
    #[inline]
    pub fn erase(&mut self, key: Key) {
        if let Some(index) = self.halts.iter().rposition(|halt| halt.raised_by == key) {
            self.halts.remove(index);
            self.bound = self.halts.iter().map(|halt| halt.bound).min().unwrap_or(Key::NEVER);
        }
    }

    /// The fault that ends the run at `gvt`, if it is one of these, and its event's key.
    pub fn fault_at(&self, gvt: Key) -> Option<(Key, Fault)> {
        let halt = self.halts.iter().find(|halt| halt.bound == gvt)?;
        Some((halt.raised_by, halt.fault.clone()?))
    }
}
