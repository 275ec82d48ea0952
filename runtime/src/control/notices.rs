//! The queue that carries round records, outputs and warnings from the workers to the calling
//! thread. The calling thread is the queue's *reader*, and each entry is a *notice*.
//!
//! Sending never blocks, because otherwise no GVT algorithm could be wait-free. Two rules keep the
//! queue bounded nevertheless. If a round finds a [`Backlog`] full, its result tells the workers to
//! wait for the reader. And between two rounds, each worker may emit only its share of the capacity
//! for outputs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Thread};

use crossbeam::channel::{self, Receiver, Sender};

use crate::base::LpId;
use crate::event::Key;
use crate::metrics::Round;
use crate::model::{Emitted, OutputOrder};
use crate::outcome::Warning;

/// The most outputs in one notice. The reader looks at the clock only between two notices, so a
/// notice must be quick to deal with.
const OUTPUTS_PER_NOTICE: usize = 64;

/// A committed output, with the key and the LP of the event that emitted it.
#[derive(PartialEq)]
pub(crate) struct Emission {
    pub key: Key,
    pub lp: LpId,
    pub value: Emitted,
}

/// One entry of the queue.
pub(crate) enum Notice {
    /// The finished record of a round.
    Round(Round),
    Warning(Warning),
    /// Some committed outputs of one worker.
    Outputs(Vec<Emission>),
    /// A promise that all outputs below this key have been sent. The reader needs the promise to
    /// put the outputs of different workers in order.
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

/// How many items of one kind are in the queue, and the capacity for that kind. The reader sets the
/// capacity.
///
/// The counts only decide who waits, and the channel itself orders the items. So all accesses are
/// Relaxed, and pair with nothing.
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

    /// Notes that the reader has dealt with this number of `items`.
    pub fn remove(&self, items: usize) {
        self.queued.fetch_sub(items, Ordering::Relaxed);
    }

    /// Whether at least `1 / part` of the capacity is in use.
    fn is_filled(&self, part: usize) -> bool {
        self.queued.load(Ordering::Relaxed) * part >= self.capacity()
    }
}

/// The backlogs of the queue, which the workers and the reader share.
pub(crate) struct Backlogs {
    /// Counts each [`Notice::Round`] and [`Notice::Settled`].
    pub rounds: Backlog,
    /// Counts the individual outputs in each [`Notice::Outputs`].
    pub outputs: Backlog,
}

impl Backlogs {
    /// Whether either backlog is at least half full. While that is true, the reader does not sleep,
    /// and workers that are waiting for the reader keep waiting.
    pub fn is_half_full(&self) -> bool {
        self.rounds.is_filled(2) || self.outputs.is_filled(2)
    }
}

/// The workers' end of the queue.
pub(crate) struct NoticeQueue {
    notices: Sender<Notice>,
    /// The thread to wake when a backlog is half full.
    reader: Thread,
    backlogs: Arc<Backlogs>,
    /// Whether the reader wants the record of each round.
    wants_rounds: bool,
    /// The order in which the user wants outputs, or `None` if nobody listens to them.
    outputs: Option<OutputOrder>,
}

impl NoticeQueue {
    /// Creates the queue, and returns both of its ends. The current thread becomes the reader.
    pub fn new(
        backlogs: Arc<Backlogs>,
        wants_rounds: bool,
        outputs: Option<OutputOrder>,
    ) -> (Self, Receiver<Notice>) {
        let (notices, receiver) = channel::unbounded();
        (Self { notices, reader: thread::current(), backlogs, wants_rounds, outputs }, receiver)
    }

    /// Queues a notice without blocking. A notice that the reader has no use for is dropped.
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

    /// Moves all `emissions` into the queue, and leaves the vector empty.
    pub fn emit(&self, emissions: &mut Vec<Emission>) {
        let mut rest = emissions.drain(..);
        while rest.len() > 0 {
            self.send(Notice::Outputs(rest.by_ref().take(OUTPUTS_PER_NOTICE).collect()));
        }
    }

    /// The number of outputs that all workers together may emit in a round, or `None` if nobody
    /// listens to outputs.
    pub(super) fn output_capacity(&self) -> Option<usize> {
        self.outputs.map(|_| self.backlogs.outputs.capacity())
    }

    /// Whether the workers must wait for the reader after this round.
    pub(super) fn is_full(&self) -> bool {
        (self.wants_rounds || self.outputs.is_some())
            && (self.backlogs.rounds.is_filled(1) || self.backlogs.outputs.is_filled(1))
    }

    /// Whether workers that are waiting for the reader may go on.
    pub fn has_room(&self) -> bool {
        !self.backlogs.is_half_full()
    }
}
