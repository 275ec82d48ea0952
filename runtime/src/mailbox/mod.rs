//! Lock-free mail between workers.
//!
//! A sender collects messages in a private parcel for each destination, and posts whole parcels once
//! per batch of events. Each worker has one inbox, which any worker may post to. So a send touches no
//! atomic, polling reads one word however many workers there are, memory follows the mail in flight
//! rather than the pairs of workers, and no mailbox is ever full. Mail from one sender stays in order.

mod inbox;
mod traffic;

use crossbeam::utils::CachePadded;

use crate::event::Key;
use crate::memory::growth;
use inbox::{Inbox, Parcel};
pub(crate) use traffic::{Colour, Traffic};

/// Emptied parcels that a worker keeps for its own sends.
const SPARE_PARCELS: usize = 64;
/// A parcel that has grown past this many messages is freed rather than kept.
const SPARE_CAPACITY: usize = 1024;

/// Every worker's inbox.
pub(crate) struct Mailboxes<T>(Box<[CachePadded<Inbox<T>>]>);

impl<T> Mailboxes<T> {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| CachePadded::new(Inbox::new())).collect())
    }

    pub fn post(&self, worker: usize) -> Post<'_, T> {
        Post {
            inboxes: &self.0,
            worker,
            open: self.0.iter().map(|_| None).collect(),
            addressed: Vec::new(),
            spare: Vec::new(),
            arrived: Vec::new(),
            traffic: Traffic::new(),
        }
    }
}

/// One worker's end of the mail system.
#[allow(clippy::vec_box, reason = "a parcel keeps its address as it passes between workers")]
pub(crate) struct Post<'a, T> {
    inboxes: &'a [CachePadded<Inbox<T>>],
    worker: usize,
    open: Box<[Option<Box<Parcel<T>>>]>,
    /// The destinations that have an open parcel.
    addressed: Vec<usize>,
    spare: Vec<Box<Parcel<T>>>,
    /// Parcels taken from the inbox, newest first.
    arrived: Vec<Box<Parcel<T>>>,
    pub traffic: Traffic,
}

impl<T> Post<'_, T> {
    /// Queues `message`, whose place in the order of events is `key`, until the next flush.
    #[inline(always)]
    pub fn send(&mut self, to: usize, key: Key, message: T) {
        self.traffic.note_send(key);
        let parcel = match &mut self.open[to] {
            Some(parcel) => parcel,
            None => self.open_parcel(to),
        };
        growth::push(&mut parcel.messages, message);
    }

    #[inline(never)]
    fn open_parcel(&mut self, to: usize) -> &mut Box<Parcel<T>> {
        self.addressed.push(to);
        self.open[to].insert(self.spare.pop().unwrap_or_else(Parcel::empty))
    }

    /// Posts every open parcel.
    pub fn flush(&mut self) {
        // Receiving usually comes next, and its wait for the line then overlaps those below.
        self.inboxes[self.worker].prefetch();
        for to in self.addressed.drain(..) {
            if let Some(mut parcel) = self.open[to].take() {
                parcel.colour = self.traffic.count_sent(parcel.messages.len());
                // Otherwise a worker that posts more often than it is posted to would keep allocating.
                if self.spare.len() > SPARE_PARCELS / 2 {
                    parcel.gift = self.spare.pop();
                }
                self.inboxes[to].push(parcel);
            }
        }
    }

    #[inline]
    pub fn has_mail(&self) -> bool {
        !self.inboxes[self.worker].is_empty()
    }

    /// Empties the inbox, and hands each message to `deliver`.
    #[inline]
    pub fn receive(&mut self, mut deliver: impl FnMut(T)) {
        self.inboxes[self.worker].take_all(&mut self.arrived);
        while let Some(mut parcel) = self.arrived.pop() {
            parcel.contents.read(|| size_of_val(&parcel.messages[..]));
            self.traffic.count_received(parcel.colour, parcel.messages.len());
            parcel.messages.drain(..).for_each(&mut deliver);
            self.spare.extend(parcel.gift.take().filter(|_| self.spare.len() < SPARE_PARCELS));
            if self.spare.len() < SPARE_PARCELS && parcel.messages.capacity() <= SPARE_CAPACITY {
                self.spare.push(parcel);
            }
        }
    }
}

#[cfg(test)]
mod tests;
