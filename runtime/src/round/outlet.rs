//! The way from the closer of a round to the thread that started the run.
//!
//! Sending never blocks, or no GVT would be wait-free. The queue is bounded all the same, because the
//! workers pause after a round that finds it long.

use std::thread::{self, Thread};

use crossbeam::channel::{self, Receiver, Sender};

use crate::metrics::Round;
use crate::warning::Warning;

/// The reader is woken when so many notices wait, and the workers pause at twice as many.
pub(crate) const BURST: usize = 1024;

pub(crate) enum Notice {
    Round(Round),
    Warning(Warning),
}

pub(crate) struct Outlet {
    notices: Sender<Notice>,
    reader: Thread,
    wants_rounds: bool,
}

impl Outlet {
    /// The calling thread is the reader.
    pub fn new(wants_rounds: bool) -> (Self, Receiver<Notice>) {
        let (notices, receiver) = channel::unbounded();
        (Self { notices, reader: thread::current(), wants_rounds }, receiver)
    }

    pub(super) fn send(&self, notice: Notice) {
        if self.wants_rounds || matches!(notice, Notice::Warning(_)) {
            // This fails only if the observer has panicked, which ends the run anyway.
            let _ = self.notices.send(notice);
            if self.notices.len() == BURST {
                self.reader.unpark();
            }
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.wants_rounds && self.notices.len() >= 2 * BURST
    }

    pub fn has_room(&self) -> bool {
        self.notices.len() < BURST
    }
}
