//! The queue from the workers to the thread that started the run, which is its *reader*.
//!
//! Sending never blocks, or no GVT would be wait-free. The queue is bounded all the same: the workers pause
//! after a round that finds a [`Backlog`] full, and each worker emits only its share of one in a round.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Thread};

use crossbeam::channel::{self, Receiver, Sender};

use crate::base::LpId;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::{Emitted, OutputOrder};
use crate::outcome::Warning;

/// The reader looks at the clock between two notices, so a notice has no more outputs than this.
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

impl Notice {
    /// The backlog that this notice counts towards, and the number of items that it counts as.
    pub fn share_of<'a>(&self, backlogs: &'a Backlogs) -> (&'a Backlog, usize) {
        match self {
            Self::Round(_) | Self::Settled(_) => (&backlogs.rounds, 1),
            Self::Outputs(values) => (&backlogs.outputs, values.len()),
            Self::Warning(_) => (&backlogs.rounds, 0),
        }
    }
}

/// How many items of one kind are in the queue, and how many may be. The reader sets that capacity.
///
/// The counts only steer waiting, and the channel orders the items, so Relaxed is enough.
pub(crate) struct Backlog {
    queued: AtomicUsize,
    capacity: AtomicUsize,
}

impl Backlog {
    pub fn new(capacity: usize) -> Self {
        Self { queued: 0.into(), capacity: capacity.into() }
    }

    pub fn capacity(&self) -> usize {
        self.capacity.load(Ordering::Relaxed)
    }

    pub fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Ordering::Relaxed);
    }

    /// The reader has dealt with so many `items`.
    pub fn remove(&self, items: usize) {
        self.queued.fetch_sub(items, Ordering::Relaxed);
    }

    /// Whether at least one `part`th of the capacity is in use.
    fn is_filled(&self, part: usize) -> bool {
        self.queued.load(Ordering::Relaxed) * part >= self.capacity()
    }
}

pub(crate) struct Backlogs {
    /// It counts [`Notice::Round`] and [`Notice::Settled`].
    pub rounds: Backlog,
    pub outputs: Backlog,
}

impl Backlogs {
    /// The reader does not sleep while this holds, and workers that have paused do not go on.
    pub fn is_half_full(&self) -> bool {
        self.rounds.is_filled(2) || self.outputs.is_filled(2)
    }
}

pub(crate) struct NoticeQueue {
    notices: Sender<Notice>,
    reader: Thread,
    backlogs: Arc<Backlogs>,
    wants_rounds: bool,
    outputs: Option<OutputOrder>,
}

impl NoticeQueue {
    /// The calling thread is the reader.
    pub fn new(
        backlogs: Arc<Backlogs>,
        wants_rounds: bool,
        outputs: Option<OutputOrder>,
    ) -> (Self, Receiver<Notice>) {
        let (notices, receiver) = channel::unbounded();
        (Self { notices, reader: thread::current(), backlogs, wants_rounds, outputs }, receiver)
    }

    pub(super) fn send(&self, notice: Notice) {
        match notice {
            Notice::Round(_) if !self.wants_rounds => return,
            Notice::Settled(_) if self.outputs != Some(OutputOrder::Global) => return,
            _ => {}
        }
        let (backlog, items) = notice.share_of(&self.backlogs);
        backlog.queued.fetch_add(items, Ordering::Relaxed);
        // This fails only if the reader has panicked, which ends the run anyway.
        let _ = self.notices.send(notice);
        if backlog.is_filled(2) {
            self.reader.unpark();
        }
    }

    /// Empties `emissions`.
    pub fn emit(&self, emissions: &mut Vec<Emission>) {
        let mut rest = emissions.drain(..);
        while rest.len() > 0 {
            self.send(Notice::Outputs(rest.by_ref().take(OUTPUTS_PER_NOTICE).collect()));
        }
    }

    /// The outputs that all workers together may emit in a round, if anybody listens.
    pub(super) fn output_capacity(&self) -> Option<usize> {
        self.outputs.map(|_| self.backlogs.outputs.capacity())
    }

    pub(super) fn is_full(&self) -> bool {
        (self.wants_rounds || self.outputs.is_some())
            && (self.backlogs.rounds.is_filled(1) || self.backlogs.outputs.is_filled(1))
    }

    pub fn has_room(&self) -> bool {
        !self.backlogs.is_half_full()
    }
}
