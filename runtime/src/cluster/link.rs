//! This module connects a rank to the other ranks while its workers run. The connection is called a
//! *link*, lasts for one advance, and carries letters, steps, stops and aborts.
//!
//! A *letter* is a series of encoded messages for one worker of another rank. The letter is
//! *opened* when that worker takes it from the link.
//!
//! A *step* is a point of a GVT algorithm that every worker must reach, such as a barrier or the
//! reports of a round. The last worker of a rank to reach it *tells* every rank so, on a
//! [`Channel`]. The step is *complete* on a rank once that message has arrived from every rank. One
//! worker then *hears* the step, which removes it from the link.
//!
//! A step travels behind all the mail that the rank's workers have flushed, and the receiving rank
//! puts that mail in its inboxes before it counts the step. So once a step is complete, all mail
//! that was flushed before the step can be received. Shared memory gives the same guarantee, which
//! is why the GVT algorithms need no change across ranks.
//!
//! A rank always takes in whatever arrives, because otherwise a step could wait behind mail for
//! ever. Flow is controlled at the sender instead. A rank sends *receipts* for the bytes that its
//! workers have opened, and workers hold back while too much of their rank's mail has no receipt.
//!
//! Letters and steps wait in queues inside the link. [`Link::pump`] moves frames between those
//! queues and the wire. It is called either by a dedicated thread or by the workers themselves.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, TryLockError};

use crossbeam::queue::SegQueue;
use crossbeam::utils::CachePadded;

use super::collective::Cluster;
use super::wire::{Kind, Wire};
use crate::base::{StopHandle, lock};
use crate::gvt::{Abort, Channel, OtherRanks};
use crate::machine::Backoff;
use crate::platform::memory::growth;

/// How many bytes of a rank's mail may lie unopened at other ranks before its workers hold back.
/// [`Link::has_too_much_unopened_mail`] adds a margin for mail whose receipt is not due yet.
const MOST_UNOPENED_BYTES: u64 = 4 << 20;
/// A rank sends receipts whenever its workers have opened this many bytes since the last receipts.
const RECEIPT_BYTES: u64 = 64 << 10;

// The first byte of a link's frame says what the frame is. A value below `MAIL` is the number of a
// `Channel`, and marks a step on that channel.
const MAIL: u8 = Channel::COUNT as u8;
const RECEIPT: u8 = MAIL + 1;
const STOP: u8 = MAIL + 2;
const ABORT: u8 = MAIL + 3;
/// The size of the envelope in front of a letter: the byte [`MAIL`], and two bytes for the
/// receiving worker's index within its rank.
const ADDRESS_BYTES: usize = 3;

/// A letter that has arrived: the sender's rank, and the contents without the envelope.
type Letter = (usize, Vec<u8>);

/// The steps that ranks have told on one channel, and that no worker of this rank has heard yet.
struct Steps {
    /// For each rank, the contents of its steps, oldest first.
    told: Mutex<Vec<VecDeque<Vec<u8>>>>,
    /// The number of complete steps, which is the length of the shortest queue in `told`. It only
    /// changes while `told` is locked, and lets workers poll without taking the lock.
    complete: AtomicUsize,
}

/// One rank's connection to the other ranks during an advance. All workers of the rank share it.
///
/// The byte counts and `has_passed_on_stop` publish no other data, so all accesses to them are
/// `Relaxed`.
pub(crate) struct Link {
    pub(super) cluster: Cluster,
    /// The number of workers on each rank.
    pub(super) workers: usize,
    /// Whether a dedicated thread pumps the link. If not, the workers do.
    is_dedicated: bool,
    /// Frames that wait to be put on the wire, each with the rank that it is for. `None` means
    /// every other rank.
    outgoing: SegQueue<(Option<usize>, Vec<u8>)>,
    /// The unopened letters for each worker of this rank.
    inboxes: Box<[SegQueue<Letter>]>,
    steps: [CachePadded<Steps>; Channel::COUNT],
    /// The bytes of mail that this rank has sent, and for which it has had no receipt.
    unopened: CachePadded<AtomicU64>,
    /// For each sending rank, the bytes of its mail that have been opened here since the last
    /// receipt.
    opened: Box<[AtomicU64]>,
    /// Roughly the sum of `opened`. It only decides when receipts are due.
    opened_in_all: CachePadded<AtomicU64>,
    stop: StopHandle,
    /// Whether the stop has been sent to the other ranks, which is done only once.
    has_passed_on_stop: AtomicBool,
    abort: Abort,
}

impl Link {
    /// Creates the link for one advance, in which each rank has this number of `workers`.
    ///
    /// A `stop` on any rank is passed on to the other ranks. An `abort` is passed on when the link
    /// is [closed](Self::close).
    pub fn new(
        cluster: &Cluster,
        workers: usize,
        is_dedicated: bool,
        stop: StopHandle,
        abort: Abort,
    ) -> Self {
        let steps = |()| Steps {
            told: Mutex::new(vec![VecDeque::new(); cluster.ranks()]),
            complete: 0.into(),
        };
        Self {
            cluster: cluster.clone(),
            workers,
            is_dedicated,
            outgoing: SegQueue::new(),
            inboxes: (0..workers).map(|_| SegQueue::new()).collect(),
            steps: [(); Channel::COUNT].map(steps).map(CachePadded::new),
            unopened: CachePadded::default(),
            opened: (0..cluster.ranks()).map(|_| AtomicU64::new(0)).collect(),
            opened_in_all: CachePadded::default(),
            stop,
            has_passed_on_stop: AtomicBool::new(false),
            abort,
        }
    }

    /// Returns the bytes with which a letter to `worker` must start. Here `worker` is an index
    /// among the workers of all ranks.
    pub(super) fn envelope(&self, worker: usize) -> [u8; ADDRESS_BYTES] {
        let [low, high] = ((worker % self.workers) as u16).to_le_bytes();
        [MAIL, low, high]
    }

    /// Queues a `letter`, which starts with its [`envelope`](Self::envelope). Here `worker` is an
    /// index among the workers of all ranks.
    pub(super) fn post(&self, worker: usize, letter: Vec<u8>) {
        self.unopened.fetch_add((letter.len() - ADDRESS_BYTES) as u64, Ordering::Relaxed);
        self.outgoing.push((Some(worker / self.workers), letter));
    }

    /// Opens the next letter for `worker`, and returns it without its envelope. Here `worker` is an
    /// index within this rank.
    pub(super) fn collect(&self, worker: usize) -> Option<Vec<u8>> {
        let (from, letter) = self.inboxes[worker].pop()?;
        self.opened[from].fetch_add(letter.len() as u64, Ordering::Relaxed);
        self.opened_in_all.fetch_add(letter.len() as u64, Ordering::Relaxed);
        Some(letter)
    }

    /// Whether other ranks are so far behind with this rank's mail that its workers should hold
    /// back. Each rank may have opened up to [`RECEIPT_BYTES`] without sending a receipt, so the
    /// limit allows for that.
    pub(super) fn has_too_much_unopened_mail(&self) -> bool {
        self.unopened.load(Ordering::Relaxed)
            > MOST_UNOPENED_BYTES + self.opened.len() as u64 * RECEIPT_BYTES
    }

    /// Tells every rank, including this one, that this rank has reached its next step on `channel`.
    /// The step carries `bytes`.
    pub fn tell_bytes(&self, channel: Channel, bytes: &[u8]) {
        // The frame is queued before the step is recorded here. Otherwise another worker could see
        // the step complete, go on, and queue the rank's next step ahead of this one.
        self.outgoing.push((None, [&[channel as u8], bytes].concat()));
        self.record_step(channel as usize, self.cluster.rank(), bytes);
        self.make_progress();
    }

    /// If the next step on `channel` is complete, removes it and returns each rank's bytes in order
    /// of rank. Only one worker at a time may wait for a step in this way.
    pub fn hear_bytes(&self, channel: Channel) -> Option<Vec<Vec<u8>>> {
        let steps = &self.steps[channel as usize];
        self.is_complete(channel).then(|| {
            let mut told = lock(&steps.told);
            // Relaxed is enough, because the lock orders all changes to the count.
            steps.complete.fetch_sub(1, Ordering::Relaxed);
            told.iter_mut().filter_map(VecDeque::pop_front).collect()
        })
    }

    /// Records that rank `from` has told its next step on `channel`.
    fn record_step(&self, channel: usize, from: usize, bytes: &[u8]) {
        let (steps, mut told) = (&self.steps[channel], lock(&self.steps[channel].told));
        told[from].push_back(bytes.to_vec());
        let complete = told.iter().map(VecDeque::len).min().unwrap_or(0);
        // This Release pairs with the Acquire in `is_complete`. A worker that sees the step
        // complete also sees the letters that were put in its inbox before the step.
        steps.complete.store(complete, Ordering::Release);
    }

    /// Pumps the link until `have_ended` says that the workers have ended. The dedicated thread
    /// runs this method.
    pub fn serve(&self, is_crowded: bool, have_ended: impl Fn() -> bool) {
        let mut backoff = Backoff::new(is_crowded);
        while !have_ended() {
            if self.pump(&mut lock(&self.cluster.wire)) { backoff.reset() } else { backoff.wait() }
        }
    }

    /// Queues the last frames on the wire, once the workers have ended. If the advance
    /// `is_aborted`, only an [`ABORT`] frame is queued. A [`Wire::exchange`] must follow, because
    /// the exchange sends the frames.
    pub fn close(&self, is_aborted: bool) {
        if is_aborted {
            // No rank needs the other frames now, and there may be no memory to copy them.
            while self.outgoing.pop().is_some() {}
            self.outgoing.push((None, vec![ABORT]));
        }
        self.put_outgoing(&mut lock(&self.cluster.wire));
    }

    /// Sends any stop, receipts and frames that are due, and handles the frames that have arrived.
    /// Returns whether the wire sent or received anything.
    fn pump(&self, wire: &mut Wire) -> bool {
        if self.stop.is_stopped() && !self.has_passed_on_stop.swap(true, Ordering::Relaxed) {
            self.outgoing.push((None, vec![STOP]));
        }
        if self.opened_in_all.load(Ordering::Relaxed) >= RECEIPT_BYTES {
            self.opened_in_all.store(0, Ordering::Relaxed);
            for rank in wire.others() {
                if let bytes @ 1.. = self.opened[rank].swap(0, Ordering::Relaxed) {
                    wire.put(rank, Kind::Link, &[&[RECEIPT][..], &bytes.to_le_bytes()].concat());
                }
            }
        }
        self.put_outgoing(wire);
        let has_moved = wire.pump();
        if let Some(error) = wire.take_shortfall() {
            // A frame was dropped for lack of memory. A later step would wrongly promise that all
            // earlier mail has arrived, so the advance must end here.
            self.abort.raise();
            growth::or_unwind::<()>(Err(error));
        }
        for from in wire.others() {
            while let Some((kind, frame)) = wire.peek(from) {
                if kind == Kind::Goodbye {
                    self.abort.raise();
                }
                if kind != Kind::Link {
                    break;
                }
                self.handle_frame(from, frame);
                wire.skip(from);
            }
        }
        has_moved
    }

    /// Moves all frames from `outgoing` to the wire.
    fn put_outgoing(&self, wire: &mut Wire) {
        for (to, frame) in std::iter::from_fn(|| self.outgoing.pop()) {
            match to {
                Some(to) => wire.put(to, Kind::Link, &frame),
                None => wire.others().for_each(|to| wire.put(to, Kind::Link, &frame)),
            }
        }
    }

    /// Acts on a `frame` that has arrived from rank `from`.
    fn handle_frame(&self, from: usize, frame: &[u8]) {
        match *frame {
            [MAIL, low, high, ref letter @ ..] => {
                let letter = growth::take(letter.len(), || letter.to_vec());
                self.inboxes[usize::from(u16::from_le_bytes([low, high]))].push((from, letter));
            }
            [RECEIPT, ref bytes @ ..] => {
                _ = self.unopened.fetch_sub(read_u64(bytes), Ordering::Relaxed)
            }
            [STOP] => self.stop.stop(),
            [channel, ref bytes @ ..] if channel < MAIL => {
                self.record_step(channel.into(), from, bytes)
            }
            _ => self.abort.raise(),
        }
    }
}

/// Reads the little-endian number at the start of `bytes`, or returns 0 if there are too few bytes.
fn read_u64(bytes: &[u8]) -> u64 {
    bytes.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl OtherRanks for Link {
    fn tell(&self, channel: Channel, number: i64) {
        self.tell_bytes(channel, &number.to_le_bytes());
    }

    fn is_complete(&self, channel: Channel) -> bool {
        // This Acquire pairs with the Release in `record_step`.
        self.steps[channel as usize].complete.load(Ordering::Acquire) > 0
    }

    fn hear(&self, channel: Channel) -> Option<i64> {
        Some(self.hear_bytes(channel)?.iter().map(|bytes| read_u64(bytes).cast_signed()).sum())
    }

    fn make_progress(&self) {
        if !self.is_dedicated {
            match self.cluster.wire.try_lock() {
                Ok(mut wire) => _ = self.pump(&mut wire),
                // An earlier call ran out of memory and unwound, which has already failed the run.
                Err(TryLockError::Poisoned(_)) => self.cluster.wire.clear_poison(),
                Err(TryLockError::WouldBlock) => {}
            }
        }
    }
}
