//! Executed events that end the run if they are committed: faults, and calls of `end_run`.
//!
//! A halt cannot end the run at once, because its event may be speculative. Instead each halt has a
//! *bound*, which is the key at which the run would end. A worker executes nothing at or above the
//! least bound of its halts, and GVT never passes that bound. So either the event is rolled back,
//! which erases its halt, or GVT reaches the bound and the run ends there.

use crate::base::{LpId, Time};
use crate::error::{Fault, FaultKind};
use crate::event::Key;

struct Halt {
    /// The key of the event that has failed, or has called `end_run`.
    raised_by: Key,
    bound: Key,
    /// The fault, or `None` for a call of `end_run`.
    fault: Option<Fault>,
}

/// The halts of one worker.
pub(crate) struct Halts {
    halts: Vec<Halt>,
    bound: Key,
}

impl Halts {
    pub fn new() -> Self {
        Self { halts: Vec::new(), bound: Key::NEVER }
    }

    /// The least bound of any halt, or [`Key::NEVER`] if there is no halt.
    #[inline]
    pub fn bound(&self) -> Key {
        self.bound
    }

    /// The least key of an event that has raised a halt, or [`Key::NEVER`] if there is no halt.
    #[inline]
    pub fn least_cause(&self) -> Key {
        self.halts.iter().map(|halt| halt.raised_by).min().unwrap_or(Key::NEVER)
    }

    /// Records that the event at `key` has called `end_run`.
    pub fn end_run(&mut self, key: Key, lookahead: f64) {
        // Other workers may already have run safe events up to one lookahead further, and cannot
        // undo them.
        let bound = if lookahead > 0.0 { key.after(lookahead) } else { key.next() };
        self.raise(Halt { raised_by: key, bound, fault: None });
    }

    /// Records that the event of `lp` at `key` has failed.
    pub fn fail(&mut self, key: Key, lp: LpId, kind: FaultKind) {
        let fault = Some(Fault {
            lp,
            time: Time::new(key.time()),
            kind,
            is_injected: key.sender() == LpId::OUTSIDE,
        });
        self.raise(Halt { raised_by: key, bound: key.next(), fault });
    }

    /// Takes over the halt `bound` of the run that this run continues. [`Key::NEVER`] means that it
    /// had no halt.
    pub fn inherit(&mut self, bound: Key) {
        if bound != Key::NEVER {
            self.raise(Halt { raised_by: Key::FIRST, bound, fault: None });
        }
    }

    fn raise(&mut self, halt: Halt) {
        self.bound = self.bound.min(halt.bound);
        self.halts.push(halt);
    }

    /// Erases the halt of the event at `key`, if it has one, because the event has been undone.
    #[inline]
    pub fn erase(&mut self, key: Key) {
        if let Some(index) = self.halts.iter().rposition(|halt| halt.raised_by == key) {
            self.halts.remove(index);
            self.bound = self.halts.iter().map(|halt| halt.bound).min().unwrap_or(Key::NEVER);
        }
    }

    /// If a fault among these halts has its bound at `gvt`, and so ends the run, returns the failed
    /// event's key and the fault.
    pub fn fault_at(&self, gvt: Key) -> Option<(Key, Fault)> {
        let halt = self.halts.iter().find(|halt| halt.bound == gvt)?;
        Some((halt.raised_by, halt.fault.clone()?))
    }
}
