use std::sync::Arc;
#[cfg(not(loom))]
use std::thread;

#[cfg(loom)]
use loom::thread;

use super::*;

/// Each sender numbers its messages, and posts them in batches of these sizes in turn. After each call of
/// `receive`, worker 0 must have the first so many of each sender's, and all that were posted before the
/// call. Returns whether that held, since loom cannot unwind while its threads run.
fn mail_is_sound(senders: usize, slots: usize, batches: &'static [usize], turns: usize) -> bool {
    let addresses = Arc::new(AddressBook::with_shape(senders + 1, senders.div_ceil(3), slots));
    let threads: Vec<_> = (1..=senders)
        .map(|sender| {
            let addresses = Arc::clone(&addresses);
            thread::spawn(move || {
                let (mut mailbox, mut numbers) = (addresses.post(sender), 1..);
                for &batch in batches.iter().cycle().take(turns * batches.len()) {
                    numbers
                        .by_ref()
                        .take(batch)
                        .for_each(|number| mailbox.send(0, Key::FIRST, (sender, number)));
                    mailbox.flush();
                }
            })
        })
        .collect();
    let (mut mailbox, all) = (addresses.post(0), turns * batches.iter().sum::<usize>());
    let (mut seen, mut is_sound) = (vec![(0, 0); senders + 1], true);
    let mut receive = || {
        mailbox.receive(|(sender, number): (usize, usize)| {
            seen[sender] = (seen[sender].0 + 1, seen[sender].1.max(number))
        });
        seen.clone()
    };
    for (sender, thread) in (1..).zip(threads) {
        // loom moves a load before another thread's stores, but not after them, so the senders go first.
        thread::yield_now();
        #[cfg(not(loom))]
        while !thread.is_finished() {
            is_sound &= receive().iter().all(|(count, last)| count == last);
        }
        is_sound &= receive().iter().all(|(count, last)| count == last);
        thread.join().unwrap();
        is_sound &= receive()[sender] == (all, all);
    }
    is_sound && mailbox.traffic.total_balance() == -((senders * all) as i64)
}

#[cfg(loom)]
mod interleavings {
    use super::*;
    use crate::machine::planted_bugs::{self, PlantedBug};

    fn explore(senders: usize, slots: usize, batches: &'static [usize], bug: Option<PlantedBug>) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        planted_bugs::plant(bug);
        model.check(move || {
            assert!(mail_is_sound(senders, slots, batches, 1), "mail is out of order")
        });
    }

    #[test]
    fn parcels_arrive() {
        explore(2, 0, &[1, 1], None);
    }

    #[test]
    fn a_stalled_sender_hides_no_other() {
        explore(2, 2, &[1], None);
    }

    #[test]
    fn singles_and_parcels_keep_a_senders_order_round_the_ring() {
        explore(1, 2, &[2, 3, 1, 1], None);
        explore(2, 1, &[1, 1], None);
    }

    #[test]
    #[should_panic(expected = "mail is out of order")]
    fn reading_the_oldest_slot_first_fails() {
        explore(1, 2, &[2], Some(PlantedBug::OldestSlotFirst));
    }

    #[test]
    #[should_panic(expected = "mail is out of order")]
    fn not_looking_at_the_tail_again_fails() {
        explore(1, 2, &[1, 3], Some(PlantedBug::TailReadOnce));
    }
}

#[cfg(not(loom))]
mod threads {
    use super::*;

    #[test]
    fn no_mail_is_lost_or_overtaken() {
        for slots in [0, 4, 512] {
            assert!(mail_is_sound(7, slots, &[1, 3, 20, 1, 1, 8], 2000));
        }
    }

    #[test]
    fn a_sender_has_room_for_any_number_of_destinations() {
        let addresses = AddressBook::new(1024);
        let mut mailbox = addresses.post(0);
        let order = (1..512).flat_map(|low| [low, low + 512]);
        order.clone().chain(order.clone()).for_each(|to| mailbox.send(to, Key::FIRST, to));
        mailbox.flush();
        for worker in order {
            let mut mail = Vec::new();
            addresses.post(worker).receive(|message| mail.push(message));
            assert_eq!(mail, [worker; 2]);
        }
    }

    #[test]
    fn undelivered_mail_is_dropped() {
        let (message, addresses) = (Arc::new(()), AddressBook::with_shape(2, 1, 4));
        let mut mailbox = addresses.post(0);
        for count in [1, 2, 9, 1] {
            mailbox.flush();
            (0..count).for_each(|_| mailbox.send(1, Key::FIRST, Arc::clone(&message)));
            if count == 2 {
                addresses.post(1).receive(drop);
            }
        }
        drop(mailbox);
        drop(addresses);
        assert_eq!(Arc::strong_count(&message), 1);
    }
}
