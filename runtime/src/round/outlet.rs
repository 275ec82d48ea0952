//! The way from the workers, and the closer of a round, to the thread that started the run.
//!
//! Sending never blocks, or no GVT would be wait-free. The queue is bounded all the same, because the
//! workers pause after a round that finds it long.

use std::thread::{self, Thread};

use crossbeam::channel::{self, Receiver, Sender};

use crate::event::Key;
use crate::metrics::Round;
use crate::model::{Emitted, LpId, OutputOrder};
use crate::warning::Warning;

/// The reader is woken when so many notices wait, and the workers pause at twice as many.
pub(crate) const BURST: usize = 1024;

/// The most outputs in one notice, so that the length of the queue bounds its memory.
const OUTPUTS_PER_NOTICE: usize = 64;

/// A committed output.
#[derive(PartialEq)]
pub(crate) struct Emission {
    pub key: Key,
    pub lp: LpId,
    pub value: Emitted,
}

pub(crate) enum Notice {
    Round(Round),
    Warning(Warning),
    Outputs(Vec<Emission>),
    /// All outputs below this key have been sent.
    Settled(Key),
}

pub(crate) struct Outlet {
    notices: Sender<Notice>,
    reader: Thread,
    wants_rounds: bool,
    outputs: Option<OutputOrder>,
}

impl Outlet {
    /// The calling thread is the reader.
    pub fn new(wants_rounds: bool, outputs: Option<OutputOrder>) -> (Self, Receiver<Notice>) {
        let (notices, receiver) = channel::unbounded();
        (Self { notices, reader: thread::current(), wants_rounds, outputs }, receiver)
    }

    pub(super) fn send(&self, notice: Notice) {
        let is_wanted = match notice {
            Notice::Round(_) => self.wants_rounds,
            Notice::Settled(_) => self.outputs == Some(OutputOrder::Global),
            Notice::Warning(_) | Notice::Outputs(_) => true,
        };
        if is_wanted {
            // This fails only if the reader has panicked, which ends the run anyway.
            let _ = self.notices.send(notice);
            if self.notices.len() == BURST {
                self.reader.unpark();
            }
        }
    }

    /// Empties `emissions`.
    pub fn emit(&self, emissions: &mut Vec<Emission>) {
        let mut rest = emissions.drain(..);
        while rest.len() > 0 {
            self.send(Notice::Outputs(rest.by_ref().take(OUTPUTS_PER_NOTICE).collect()));
        }
    }

    pub(super) fn is_full(&self) -> bool {
        (self.wants_rounds || self.outputs.is_some()) && self.notices.len() >= 2 * BURST
    }

    pub fn has_room(&self) -> bool {
        self.notices.len() < BURST
    }
}
