//! Executed events that end the run if they are committed: faults, and calls of `end_run`.
//!
//! A worker executes nothing at or above its least bound, and GVT never passes it. So the event is
//! either rolled back, which erases its halt, or GVT reaches the bound and the run ends there.

use crate::base::{LpId, Time};
use crate::error::{Fault, FaultKind};
use crate::event::Key;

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

    /// The event at `key` has called `end_run`.
    pub fn end_run(&mut self, key: Key, lookahead: f64) {
        // Other workers may already have run one lookahead further, and cannot undo it.
        let bound = if lookahead > 0.0 { key.after(lookahead) } else { key.next() };
        self.raise(Halt { raised_by: key, bound, fault: None });
    }

    /// The event at `key` has failed.
    pub fn fail(&mut self, key: Key, lp: LpId, kind: FaultKind) {
        let fault = Some(Fault {
            lp,
            time: Time::new(key.time()),
            kind,
            is_injected: key.sender() == LpId::OUTSIDE,
        });
        self.raise(Halt { raised_by: key, bound: key.next(), fault });
    }

    /// Takes over the `bound` of a run that this one goes on from.
    pub fn inherit(&mut self, bound: Key) {
        if bound != Key::NEVER {
            self.raise(Halt { raised_by: Key::FIRST, bound, fault: None });
        }
    }

    fn raise(&mut self, halt: Halt) {
        self.bound = self.bound.min(halt.bound);
        self.halts.push(halt);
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
