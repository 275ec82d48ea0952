//! This module implements [`Transport`] between the threads of one process, so that tests can run
//! several ranks without MPI.
//!
//! The transport is awkward on purpose. It delays and splits pieces at random, as drawn from a
//! seed, and it has room for only a few pieces at a time.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use rand::RngExt;

use super::transport::Transport;
use crate::base::lock;
use crate::model::Stream;

/// A rank has no room to send once this many of its pieces are waiting for one receiver.
const MOST_SENDING: usize = 8;

/// The pieces in flight, indexed first by the receiver's rank and then by the sender's rank.
type Queues = Vec<Mutex<Vec<VecDeque<Vec<u8>>>>>;

/// One rank's end of the transport.
pub(crate) struct Loopback {
    queues: Arc<Queues>,
    rank: usize,
    rng: Stream,
    /// The greatest value that is drawn for an entry of `delays`.
    longest_delay: u32,
    /// For each sender, how many more times `receive` will pass over that sender's next piece.
    delays: Vec<u32>,
}

/// Creates connected transports, one for each rank, in order of rank.
pub(crate) fn connect(ranks: usize, seed: u64) -> impl Iterator<Item = Loopback> {
    let queues: Arc<Queues> =
        Arc::new((0..ranks).map(|_| Mutex::new(vec![VecDeque::new(); ranks])).collect());
    (0..ranks).map(move |rank| {
        let mut rng = Stream::new(seed, rank as u64);
        let longest_delay = [0, 3, 30][rng.random_range(0..3)];
        Loopback { queues: Arc::clone(&queues), rank, rng, longest_delay, delays: vec![0; ranks] }
    })
}

impl Transport for Loopback {
    fn has_room(&mut self, to: usize) -> bool {
        lock(&self.queues[to])[self.rank].len() < MOST_SENDING
    }

    fn send(&mut self, to: usize, mut piece: Vec<u8>) {
        let rest = self
            .rng
            .random_ratio(1, 8)
            .then(|| piece.split_off(self.rng.random_range(0..=piece.len())));
        lock(&self.queues[to])[self.rank].extend([piece].into_iter().chain(rest));
    }

    fn is_idle(&mut self) -> bool {
        true
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        let mut queues = lock(&self.queues[self.rank]);
        for (from, queue) in queues.iter_mut().enumerate().filter(|(_, queue)| !queue.is_empty()) {
            if self.delays[from] == 0 {
                let is_delayed = self.rng.random_ratio(1, 4);
                self.delays[from] =
                    u32::from(is_delayed) * self.rng.random_range(0..=self.longest_delay);
                return Some((from, queue.pop_front()?));
            }
            self.delays[from] -= 1;
        }
        None
    }
}
