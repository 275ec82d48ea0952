//! Lock-free mail between workers.
//!
//! A sender collects messages in a private parcel for each destination, and posts them once per batch of
//! events. Each worker has one [inbox], or among many workers a few that the senders are spread over. So a
//! send touches no atomic, polling reads a few lines however many workers there are, memory follows the
//! workers and the mail in flight rather than the pairs of workers, and no mailbox is ever full.

mod inbox;
mod traffic;

use std::iter::once;
use std::ops::Range;

use crate::event::Key;
use crate::platform::drain_each;
use crate::platform::memory::growth;
use inbox::{Inbox, InboxReader, Parcel, Reserved};
pub(crate) use traffic::{Colour, Traffic};

/// A worker keeps at least so many emptied parcels for its own sends.
const FEWEST_SPARE: usize = 64;
/// A sender posts early rather than have more parcels open.
const MOST_OPEN: usize = 256;
/// A parcel that has grown past this many messages is freed rather than kept.
const SPARE_CAPACITY: usize = 1024;
/// Up to so many workers fill their parcels, and have no use for a ring.
const MOST_WITHOUT_RING: usize = 4;
const RING_BYTES: usize = 32 << 10;
const MOST_SLOTS: usize = 512;
const FEWEST_SLOTS: usize = 64;
/// Up to so many messages cost less in a ring than in a parcel.
const MOST_SINGLES: usize = 8;
/// A worker has an inbox for each so many senders, who would otherwise keep taking its line from each
/// other, up to as many as it can poll at once.
const SENDERS_PER_INBOX: usize = 8;
const MOST_INBOXES: usize = 4;
/// How many destinations ahead a sender fetches. Any sooner, and another would take the line back.
const FORESIGHT: usize = 1;

/// One worker's way to and from the workers of other ranks.
pub(crate) trait CrossRankMail<T> {
    /// Empties `messages`. They are for a worker by its number among all.
    fn export(&mut self, to: usize, colour: Colour, messages: &mut Vec<T>);
    /// Adds some that have come, and returns their colour.
    fn import(&mut self, messages: &mut Vec<T>) -> Option<Colour>;
    /// Sends and receives, if that falls to this worker.
    fn make_progress(&self);
}

/// Every worker's inbox.
pub(crate) struct AddressBook<T> {
    /// By worker, and then by lane.
    inboxes: Box<[Inbox<T>]>,
    lanes: usize,
    has_rings: bool,
}

impl<T> AddressBook<T> {
    pub fn new(workers: usize) -> Self {
        let lanes = (workers / SENDERS_PER_INBOX).clamp(1, MOST_INBOXES);
        let fitting = 1 << (RING_BYTES / size_of::<T>().max(1)).clamp(1, MOST_SLOTS).ilog2();
        let has_rings = workers > MOST_WITHOUT_RING && fitting >= FEWEST_SLOTS;
        Self::with_shape(workers, lanes, if has_rings { fitting >> lanes.ilog2() } else { 0 })
    }

    fn with_shape(workers: usize, lanes: usize, slots: usize) -> Self {
        let inboxes = (0..workers * lanes).map(|_| Inbox::new(slots)).collect();
        Self { inboxes, lanes, has_rings: slots > 0 }
    }

    /// A worker has one at a time.
    pub fn post(&self, worker: usize) -> Mailbox<'_, T> {
        let (lanes, workers) = (self.lanes, self.inboxes.len() / self.lanes);
        let own = &self.inboxes[worker * lanes..][..lanes];
        Mailbox {
            inboxes: Lane { inboxes: &self.inboxes[worker % lanes..], lanes },
            has_rings: self.has_rings,
            reader: own[0].reader(),
            more_readers: own[1..].iter().map(Inbox::reader).collect(),
            open: unopened(workers),
            addressed: Vec::new(),
            reserved: Vec::new(),
            spare: Vec::new(),
            most_spare: workers.clamp(FEWEST_SPARE, MOST_OPEN),
            arrived: Vec::new(),
            traffic: Traffic::new(),
            cross_rank: None,
            home: 0..workers,
        }
    }
}

fn unopened<T>(workers: usize) -> Box<[Option<Box<Parcel<T>>>]> {
    (0..workers.next_power_of_two().min(2 * MOST_OPEN)).map(|_| None).collect()
}

/// The one inbox of each worker that a sender posts to.
struct Lane<'a, T> {
    inboxes: &'a [Inbox<T>],
    lanes: usize,
}

impl<'a, T> Lane<'a, T> {
    #[inline]
    fn of(&self, parcel: &Parcel<T>) -> &'a Inbox<T> {
        &self.inboxes[parcel.to as usize * self.lanes]
    }
}

/// One worker's end of the mail system.
#[allow(clippy::vec_box, reason = "a parcel keeps its address as it passes between workers")]
pub(crate) struct Mailbox<'a, T> {
    inboxes: Lane<'a, T>,
    has_rings: bool,
    reader: InboxReader<'a, T>,
    /// Of the lanes after the first.
    more_readers: Box<[InboxReader<'a, T>]>,
    /// A hash table by destination. Its length is a power of two.
    open: Box<[Option<Box<Parcel<T>>>]>,
    /// The places in use there.
    addressed: Vec<usize>,
    reserved: Vec<(Reserved<'a, T>, Box<Parcel<T>>)>,
    spare: Vec<Box<Parcel<T>>>,
    most_spare: usize,
    /// Parcels taken from the inbox, newest first.
    arrived: Vec<Box<Parcel<T>>>,
    pub traffic: Traffic,
    cross_rank: Option<Box<dyn CrossRankMail<T> + 'a>>,
    /// The workers of this rank, by their numbers among all.
    home: Range<usize>,
}

impl<'a, T> Mailbox<'a, T> {
    /// Lets it send to all workers of so many `ranks`, by their numbers among all.
    pub fn across(
        self,
        rank: usize,
        ranks: usize,
        cross_rank: Box<dyn CrossRankMail<T> + 'a>,
    ) -> Self {
        let workers = self.home.len();
        let (home, open) = (rank * workers..(rank + 1) * workers, unopened(ranks * workers));
        Self { cross_rank: Some(cross_rank), home, open, ..self }
    }

    /// Queues `message`, whose place in the order of events is `key`, until the next flush at the latest.
    #[inline(always)]
    pub fn send(&mut self, to: usize, key: Key, message: T) {
        self.traffic.note_send(key);
        let parcel = match &mut self.open[to & (self.open.len() - 1)] {
            Some(parcel) if parcel.to == to as u32 => parcel,
            _ => self.parcel_for(to),
        };
        growth::push(&mut parcel.messages, message);
    }

    #[inline(never)]
    fn parcel_for(&mut self, to: usize) -> &mut Box<Parcel<T>> {
        if self.addressed.len() == MOST_OPEN {
            self.flush();
        }
        let mut place = to & (self.open.len() - 1);
        while self.open[place].as_ref().is_some_and(|parcel| parcel.to != to as u32) {
            place = (place + 1) & (self.open.len() - 1);
        }
        self.open[place].get_or_insert_with(|| {
            self.addressed.push(place);
            let mut parcel = self.spare.pop().unwrap_or_else(Parcel::empty);
            parcel.to = to as u32;
            parcel
        })
    }

    /// Posts every open parcel.
    pub fn flush(&mut self) {
        if self.cross_rank.is_some() {
            self.export();
        }
        if self.has_rings {
            self.post_singles();
        }
        // Receiving usually comes next, and its wait for the line then overlaps those below.
        self.reader.prefetch();
        self.more_readers.iter().for_each(InboxReader::prefetch);
        for place in self.addressed.drain(..) {
            if let Some(mut parcel) = self.open[place].take() {
                parcel.colour = self.traffic.count_sent(parcel.messages.len());
                // Otherwise a worker that posts more often than it is posted to would keep allocating.
                if self.spare.len() > self.most_spare / 2 {
                    parcel.gift = self.spare.pop();
                }
                self.inboxes.of(&parcel).push(parcel);
            }
        }
    }

    /// Hands over the parcels for other ranks, and gives the rest their workers' numbers within this one.
    #[inline(never)]
    fn export(&mut self) {
        let (Some(cross_rank), open) = (&mut self.cross_rank, self.addressed.len()) else { return };
        self.addressed.retain(|&place| {
            let is_foreign =
                |parcel: &mut Box<Parcel<T>>| !self.home.contains(&(parcel.to as usize));
            let Some(mut parcel) = self.open[place].take_if(is_foreign) else {
                self.open[place].iter_mut().for_each(|parcel| parcel.to -= self.home.start as u32);
                return true;
            };
            let colour = self.traffic.count_sent(parcel.messages.len());
            cross_rank.export(parcel.to as usize, colour, &mut parcel.messages);
            self.spare.extend(Some(parcel).filter(|it| it.messages.capacity() <= SPARE_CAPACITY));
            false
        });
        if self.addressed.len() < open {
            cross_rank.make_progress();
        }
    }

    /// Adds what has come from other ranks to the parcels that have arrived.
    #[inline(never)]
    fn import(&mut self) {
        let Some(cross_rank) = &mut self.cross_rank else { return };
        cross_rank.make_progress();
        loop {
            let mut parcel = self.spare.pop().unwrap_or_else(Parcel::empty);
            let Some(colour) = cross_rank.import(&mut parcel.messages) else {
                return self.spare.push(parcel);
            };
            parcel.colour = colour;
            self.arrived.push(parcel);
        }
    }

    /// Moves the messages of small parcels into the rings. All slots are reserved before any is filled, so
    /// that their lines are on their way together.
    #[inline(never)]
    fn post_singles(&mut self) {
        let mut ahead = self.addressed.iter();
        for (index, &place) in self.addressed.iter().enumerate() {
            let coming = ahead.by_ref().take(if index == 0 { 1 + FORESIGHT } else { 1 });
            coming
                .flat_map(|&place| &self.open[place])
                .for_each(|parcel| self.inboxes.of(parcel).expect_post());
            let open = &mut self.open[place];
            let small = open.as_ref().filter(|parcel| parcel.messages.len() <= MOST_SINGLES);
            if let Some(slots) =
                small.and_then(|parcel| self.inboxes.of(parcel).reserve(parcel.messages.len()))
            {
                self.reserved.extend(open.take().map(|parcel| (slots, parcel)));
            }
        }
        for (slots, mut parcel) in self.reserved.drain(..) {
            slots.fill(self.traffic.count_sent(parcel.messages.len()), parcel.messages.drain(..));
            self.spare.push(parcel);
        }
    }

    #[inline]
    pub fn has_mail(&self) -> bool {
        self.reader.has_mail() || self.more_readers.iter().any(InboxReader::has_mail)
    }

    /// Empties the inbox, and hands each message to `deliver`. They come in no order, but with
    /// or after all that their sender has sent here before them.
    #[inline]
    pub fn receive(&mut self, mut deliver: impl FnMut(T)) {
        if self.has_rings || !self.more_readers.is_empty() {
            self.open_lanes();
        } else {
            self.reader.take_parcels(&mut self.arrived);
        }
        if self.cross_rank.is_some() {
            self.import();
        }
        while let Some(mut parcel) = self.arrived.pop() {
            parcel.contents.read(|| size_of_val(&parcel.messages[..]));
            self.traffic.count_received(parcel.colour, parcel.messages.len());
            drain_each(&mut parcel.messages, &mut deliver);
            self.spare.extend(parcel.gift.take().filter(|_| self.spare.len() < self.most_spare));
            if self.spare.len() < self.most_spare && parcel.messages.capacity() <= SPARE_CAPACITY {
                self.spare.push(parcel);
            }
        }
        if self.has_rings {
            self.take_singles(deliver);
        }
    }

    #[inline(never)]
    fn open_lanes(&mut self) {
        self.more_readers.iter().for_each(InboxReader::prefetch);
        for reader in once(&mut self.reader).chain(&mut self.more_readers) {
            reader.open(&mut self.arrived);
        }
    }

    #[inline(never)]
    fn take_singles(&mut self, mut deliver: impl FnMut(T)) {
        for reader in once(&mut self.reader).chain(&mut self.more_readers) {
            reader.take_singles(|colour, message| {
                self.traffic.count_received(colour, 1);
                deliver(message);
            });
        }
    }
}

#[cfg(test)]
mod tests;
