//! Lock-free mail between workers.
//!
//! A sender collects messages in a private parcel for each destination, and posts them once per batch of
//! events. Each worker has one [inbox], or among many workers a few that the senders are spread over. So a
//! send touches no atomic, polling reads a few lines however many workers there are, memory follows the
//! workers and the mail in flight rather than the pairs of workers, and no mailbox is ever full.

mod addresses;
mod inbox;
mod traffic;

use std::iter::once;
use std::ops::Range;
use std::sync::Arc;

use crate::event::Key;
use crate::platform::drain_each;
use crate::platform::memory::growth;
pub(crate) use addresses::AddressBook;
use addresses::Layout;
use inbox::{InboxReader, Parcel, Reserved};
pub(crate) use traffic::{Colour, Traffic};

/// A worker keeps at least so many emptied parcels for its own sends.
const FEWEST_SPARE: usize = 64;
/// A sender posts early rather than have more parcels open.
const MOST_OPEN: usize = 256;
/// A parcel that has grown past this many messages is freed rather than kept.
const SPARE_CAPACITY: usize = 1024;
/// Up to so many messages cost less in a ring than in a parcel.
const MOST_SINGLES: usize = 8;
/// How many destinations ahead a sender fetches. Any sooner, and another would take the line back.
const PREFETCH_DISTANCE: usize = 1;

/// One worker's way to and from the workers of other ranks.
pub(crate) trait CrossRankMail<T>: Send {
    /// Empties `messages`. They are for a worker by its number among all.
    fn export(&mut self, to: usize, colour: Colour, messages: &mut Vec<T>);
    /// Adds some that have come, and returns their colour.
    fn import(&mut self, messages: &mut Vec<T>) -> Option<Colour>;
    /// Sends and receives, if that falls to this worker.
    fn make_progress(&self);
}

fn empty_parcel_table<T>(workers: usize) -> Box<[Option<Box<Parcel<T>>>]> {
    (0..workers.next_power_of_two().min(2 * MOST_OPEN)).map(|_| None).collect()
}

/// One worker's end of the mail system: its inboxes, and the parcels that it is filling.
#[allow(clippy::vec_box, reason = "a parcel keeps its address as it passes between workers")]
pub(crate) struct Mailbox<'a, T> {
    addresses: Arc<AddressBook<T>>,
    worker: usize,
    /// The lane that this worker posts to.
    lane: usize,
    uses_rings: bool,
    /// The readers of the first lane and of the others. Only `more_lanes` of the others are in use.
    reader: InboxReader<T>,
    more_readers: Box<[InboxReader<T>]>,
    more_lanes: usize,
    /// A hash table by destination. Its length is a power of two.
    open: Box<[Option<Box<Parcel<T>>>]>,
    /// The places in use there.
    addressed: Vec<usize>,
    reserved: Vec<(Reserved, Box<Parcel<T>>)>,
    spare: Vec<Box<Parcel<T>>>,
    most_spare: usize,
    /// Parcels taken from the inbox, newest first.
    arrived: Vec<Box<Parcel<T>>>,
    pub traffic: Traffic,
    cross_rank: Option<Box<dyn CrossRankMail<T> + 'a>>,
    /// The workers of this rank, by their numbers among all.
    local_workers: Range<usize>,
}

impl<'a, T> Mailbox<'a, T> {
    /// Creates the inboxes of `worker`. All workers must have done so before any sends mail.
    pub fn open(addresses: &Arc<AddressBook<T>>, worker: usize) -> Self {
        let (workers, Layout { lanes, slots }) = (addresses.workers(), addresses.layout);
        Self {
            addresses: Arc::clone(addresses),
            worker,
            lane: worker % lanes,
            uses_rings: slots > 0,
            reader: addresses.open(worker, 0),
            more_readers: (1..lanes).map(|lane| addresses.open(worker, lane)).collect(),
            more_lanes: lanes - 1,
            open: empty_parcel_table(workers),
            addressed: Vec::new(),
            reserved: Vec::new(),
            spare: Vec::new(),
            most_spare: workers.clamp(FEWEST_SPARE, MOST_OPEN),
            arrived: Vec::new(),
            traffic: Traffic::new(),
            cross_rank: None,
            local_workers: 0..workers,
        }
    }

    /// From now on it can send to the workers of all `ranks`, by their numbers among all workers.
    pub fn connect(&mut self, rank: usize, ranks: usize, mail: Box<dyn CrossRankMail<T> + 'a>) {
        let workers = self.local_workers.len();
        (self.local_workers, self.cross_rank) = (rank * workers..(rank + 1) * workers, Some(mail));
        self.open = empty_parcel_table(ranks * workers);
    }

    /// Uses only as many lanes and rings as `active` workers need, and starts counting mail anew. No
    /// mail may be in flight, and all active workers must make this call before they next receive.
    pub fn restart(&mut self, active: usize) {
        let Layout { lanes, slots } = Layout::new(active, size_of::<T>());
        (self.lane, self.more_lanes, self.uses_rings) = (self.worker % lanes, lanes - 1, slots > 0);
        self.traffic = Traffic::new();
    }

    /// Drops all mail that has not been posted or not been received, once nobody sends any more.
    pub fn discard(&mut self) {
        self.addressed.drain(..).for_each(|place| self.open[place] = None);
        once(&mut self.reader).chain(&mut self.more_readers).for_each(InboxReader::discard);
        self.spare.clear();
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
        if self.uses_rings {
            self.post_singles();
        }
        // Receiving usually comes next, and its wait for the line then overlaps those below.
        self.reader.prefetch();
        self.more_readers[..self.more_lanes].iter().for_each(InboxReader::prefetch);
        for place in self.addressed.drain(..) {
            if let Some(mut parcel) = self.open[place].take() {
                parcel.colour = self.traffic.count_sent(parcel.messages.len());
                // Otherwise a worker that posts more often than it is posted to would keep allocating.
                if self.spare.len() > self.most_spare / 2 {
                    parcel.donated = self.spare.pop();
                }
                self.addresses.inbox(&parcel, self.lane).push(parcel);
            }
        }
    }

    /// Hands over the parcels for other ranks, and gives the rest their workers' numbers within this one.
    #[inline(never)]
    fn export(&mut self) {
        let (Some(cross_rank), open) = (&mut self.cross_rank, self.addressed.len()) else { return };
        self.addressed.retain(|&place| {
            let is_foreign =
                |parcel: &mut Box<Parcel<T>>| !self.local_workers.contains(&(parcel.to as usize));
            let Some(mut parcel) = self.open[place].take_if(is_foreign) else {
                self.open[place]
                    .iter_mut()
                    .for_each(|parcel| parcel.to -= self.local_workers.start as u32);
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
            let coming = ahead.by_ref().take(if index == 0 { 1 + PREFETCH_DISTANCE } else { 1 });
            coming
                .flat_map(|&place| &self.open[place])
                .for_each(|parcel| self.addresses.inbox(parcel, self.lane).prefetch_for_post());
            let open = &mut self.open[place];
            let small = open.as_ref().filter(|parcel| parcel.messages.len() <= MOST_SINGLES);
            if let Some(slots) = small.and_then(|parcel| {
                self.addresses.inbox(parcel, self.lane).reserve(parcel.messages.len())
            }) {
                self.reserved.extend(open.take().map(|parcel| (slots, parcel)));
            }
        }
        for (slots, mut parcel) in self.reserved.drain(..) {
            let colour = self.traffic.count_sent(parcel.messages.len());
            self.addresses.inbox(&parcel, self.lane).fill(slots, colour, parcel.messages.drain(..));
            self.spare.push(parcel);
        }
    }

    #[inline]
    pub fn has_mail(&self) -> bool {
        self.reader.has_mail()
            || self.more_readers[..self.more_lanes].iter().any(InboxReader::has_mail)
    }

    /// Empties the inbox, and hands each message to `deliver`. They come in no order, but with
    /// or after all that their sender has sent here before them.
    #[inline]
    pub fn receive(&mut self, mut deliver: impl FnMut(T)) {
        if self.uses_rings || self.more_lanes > 0 {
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
            self.spare.extend(parcel.donated.take().filter(|_| self.spare.len() < self.most_spare));
            if self.spare.len() < self.most_spare && parcel.messages.capacity() <= SPARE_CAPACITY {
                self.spare.push(parcel);
            }
        }
        if self.uses_rings {
            self.take_singles(deliver);
        }
    }

    #[inline(never)]
    fn open_lanes(&mut self) {
        self.more_readers[..self.more_lanes].iter().for_each(InboxReader::prefetch);
        for reader in once(&mut self.reader).chain(&mut self.more_readers[..self.more_lanes]) {
            reader.open(&mut self.arrived);
        }
    }

    #[inline(never)]
    fn take_singles(&mut self, mut deliver: impl FnMut(T)) {
        for reader in once(&mut self.reader).chain(&mut self.more_readers[..self.more_lanes]) {
            reader.take_singles(|colour, message| {
                self.traffic.count_received(colour, 1);
                deliver(message);
            });
        }
    }
}

#[cfg(test)]
mod tests;
