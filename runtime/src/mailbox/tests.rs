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
    let mailboxes = Arc::new(Mailboxes::with_shape(senders + 1, senders.div_ceil(3), slots));
    let threads: Vec<_> = (1..=senders)
        .map(|sender| {
            let mailboxes = Arc::clone(&mailboxes);
            thread::spawn(move || {
                let (mut post, mut numbers) = (mailboxes.post(sender), 1..);
                for &batch in batches.iter().cycle().take(turns * batches.len()) {
                    numbers
                        .by_ref()
                        .take(batch)
                        .for_each(|number| post.send(0, Key::FIRST, (sender, number)));
                    post.flush();
                }
            })
        })
        .collect();
    let (mut post, all) = (mailboxes.post(0), turns * batches.iter().sum::<usize>());
    let (mut seen, mut is_sound) = (vec![(0, 0); senders + 1], true);
    let mut receive = || {
        post.receive(|(sender, number): (usize, usize)| {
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
    is_sound && post.traffic.total_balance() == -((senders * all) as i64)
}

#[cfg(loom)]
mod interleavings {
    use super::*;
    use crate::machine::flaws::{self, Flaw};

    fn explore(senders: usize, slots: usize, batches: &'static [usize], flaw: Option<Flaw>) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        flaws::plant(flaw);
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
        explore(1, 2, &[2], Some(Flaw::OldestSlotFirst));
    }

    #[test]
    #[should_panic(expected = "mail is out of order")]
    fn not_looking_at_the_tail_again_fails() {
        explore(1, 2, &[1, 3], Some(Flaw::TailReadOnce));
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
        let mailboxes = Mailboxes::new(1024);
        let mut post = mailboxes.post(0);
        let order = (1..512).flat_map(|low| [low, low + 512]);
        order.clone().chain(order.clone()).for_each(|to| post.send(to, Key::FIRST, to));
        post.flush();
        for worker in order {
            let mut mail = Vec::new();
            mailboxes.post(worker).receive(|message| mail.push(message));
            assert_eq!(mail, [worker; 2]);
        }
    }

    #[test]
    fn undelivered_mail_is_dropped() {
        let (message, mailboxes) = (Arc::new(()), Mailboxes::with_shape(2, 1, 4));
        let mut post = mailboxes.post(0);
        for count in [1, 2, 9, 1] {
            post.flush();
            (0..count).for_each(|_| post.send(1, Key::FIRST, Arc::clone(&message)));
            if count == 2 {
                mailboxes.post(1).receive(drop);
            }
        }
        drop(post);
        drop(mailboxes);
        assert_eq!(Arc::strong_count(&message), 1);
    }
}
