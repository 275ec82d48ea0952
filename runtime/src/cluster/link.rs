//! A rank's connection to the others while its workers run.
//!
//! The last worker of a rank to take a step tells every other rank, behind all the mail that its workers have
//! flushed. A rank puts mail in its workers' inboxes before it counts a step. So once a step is complete, all
//! that was flushed before it can be received, just as in shared memory, and the GVT algorithms need no change.
//!
//! A rank always takes in what arrives, or a step could wait behind mail for ever. Flow is controlled at the
//! source instead: workers stop executing while too much of their mail has not been opened.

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

/// The mail that a rank may have unopened at others, beyond what they have not yet owned up to.
const MOST_UNOPENED_BYTES: u64 = 4 << 20;
/// A rank says what it has opened once that is so much.
const RECEIPT_BYTES: u64 = 64 << 10;

/// A frame's first byte. Those below are the steps of each [`Channel`].
const MAIL: u8 = Channel::COUNT as u8;
const RECEIPT: u8 = MAIL + 1;
const STOP: u8 = MAIL + 2;
const ABORT: u8 = MAIL + 3;
/// A letter's kind, and its worker.
const ADDRESS_BYTES: usize = 3;

/// Its sender's rank, and its contents.
type Letter = (usize, Vec<u8>);

/// What the ranks have told on one channel, and no worker has heard yet.
struct Steps {
    told: Mutex<Vec<VecDeque<Vec<u8>>>>,
    /// How many are there from every rank.
    complete: AtomicUsize,
}

pub(crate) struct Link {
    pub(super) cluster: Cluster,
    /// Of each rank.
    pub(super) workers: usize,
    /// Whether a thread of its own makes the calls.
    is_dedicated: bool,
    /// Frames, each for one rank or for all.
    outgoing: SegQueue<(Option<usize>, Vec<u8>)>,
    /// For each worker.
    inboxes: Box<[SegQueue<Letter>]>,
    steps: [CachePadded<Steps>; Channel::COUNT],
    /// Bytes of mail: sent and not receipted; opened here, by rank and in all, and not receipted.
    unopened: CachePadded<AtomicU64>,
    opened: Box<[AtomicU64]>,
    opened_in_all: CachePadded<AtomicU64>,
    stop: StopHandle,
    has_passed_on_stop: AtomicBool,
    abort: Abort,
}

impl Link {
    /// A `stop` on any rank reaches the others, and so does an `abort` that is [announced](Self::close).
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

    /// The start of a letter to a worker, by its number among all.
    pub(super) fn envelope(&self, worker: usize) -> [u8; ADDRESS_BYTES] {
        let [low, high] = ((worker % self.workers) as u16).to_le_bytes();
        [MAIL, low, high]
    }

    pub(super) fn post(&self, worker: usize, letter: Vec<u8>) {
        self.unopened.fetch_add((letter.len() - ADDRESS_BYTES) as u64, Ordering::Relaxed);
        self.outgoing.push((Some(worker / self.workers), letter));
    }

    /// The next letter for a worker of this rank, without its envelope.
    pub(super) fn collect(&self, worker: usize) -> Option<Vec<u8>> {
        let (from, letter) = self.inboxes[worker].pop()?;
        self.opened[from].fetch_add(letter.len() as u64, Ordering::Relaxed);
        self.opened_in_all.fetch_add(letter.len() as u64, Ordering::Relaxed);
        Some(letter)
    }

    /// Whether the workers should execute no more than they must.
    pub(super) fn has_too_much_unopened_mail(&self) -> bool {
        self.unopened.load(Ordering::Relaxed)
            > MOST_UNOPENED_BYTES + self.opened.len() as u64 * RECEIPT_BYTES
    }

    /// Tells every rank, this one too.
    pub fn tell_bytes(&self, channel: Channel, bytes: &[u8]) {
        // The others must be told first, or this rank could tell its next step ahead of this one.
        self.outgoing.push((None, [&[channel as u8], bytes].concat()));
        self.record_step(channel as usize, self.cluster.rank(), bytes);
        self.make_progress();
    }

    /// What each rank has told next, if all have. Only one worker may be waiting for it.
    pub fn hear_bytes(&self, channel: Channel) -> Option<Vec<Vec<u8>>> {
        let steps = &self.steps[channel as usize];
        self.is_complete(channel).then(|| {
            let mut told = lock(&steps.told);
            steps.complete.fetch_sub(1, Ordering::Relaxed);
            told.iter_mut().filter_map(VecDeque::pop_front).collect()
        })
    }

    fn record_step(&self, channel: usize, from: usize, bytes: &[u8]) {
        let (steps, mut told) = (&self.steps[channel], lock(&self.steps[channel].told));
        told[from].push_back(bytes.to_vec());
        let complete = told.iter().map(VecDeque::len).min().unwrap_or(0);
        // Pairs with the Acquire in `is_complete`, and publishes the mail that came before.
        steps.complete.store(complete, Ordering::Release);
    }

    /// The dedicated thread's life.
    pub fn serve(&self, is_crowded: bool, have_ended: impl Fn() -> bool) {
        let mut backoff = Backoff::new(is_crowded);
        while !have_ended() {
            if self.pump(&mut lock(&self.cluster.wire)) { backoff.reset() } else { backoff.wait() }
        }
    }

    /// Queues the last frames, once the workers have ended. An exchange must follow.
    pub fn close(&self, is_aborted: bool) {
        if is_aborted {
            // Nobody needs the rest, and there may be no memory to copy it.
            while self.outgoing.pop().is_some() {}
            self.outgoing.push((None, vec![ABORT]));
        }
        self.put_outgoing(&mut lock(&self.cluster.wire));
    }

    /// Says whether anything moved.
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
            // A frame has been dropped, so no later step may be counted.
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

    fn put_outgoing(&self, wire: &mut Wire) {
        for (to, frame) in std::iter::from_fn(|| self.outgoing.pop()) {
            match to {
                Some(to) => wire.put(to, Kind::Link, &frame),
                None => wire.others().for_each(|to| wire.put(to, Kind::Link, &frame)),
            }
        }
    }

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

fn read_u64(bytes: &[u8]) -> u64 {
    bytes.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl OtherRanks for Link {
    fn tell(&self, channel: Channel, number: i64) {
        self.tell_bytes(channel, &number.to_le_bytes());
    }

    fn is_complete(&self, channel: Channel) -> bool {
        self.steps[channel as usize].complete.load(Ordering::Acquire) > 0
    }

    fn hear(&self, channel: Channel) -> Option<i64> {
        Some(self.hear_bytes(channel)?.iter().map(|bytes| read_u64(bytes).cast_signed()).sum())
    }

    fn make_progress(&self) {
        if !self.is_dedicated {
            match self.cluster.wire.try_lock() {
                Ok(mut wire) => _ = self.pump(&mut wire),
                // Memory ran out in an earlier call, which has failed the run.
                Err(TryLockError::Poisoned(_)) => self.cluster.wire.clear_poison(),
                Err(TryLockError::WouldBlock) => {}
            }
        }
    }
}
