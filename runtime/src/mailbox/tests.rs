use std::sync::Arc;
#[cfg(not(loom))]
use std::thread;

#[cfg(loom)]
use loom::thread;

use super::*;

/// Each sender numbers its messages; worker 0 must get every one, in each sender's order.
fn many_senders_keep_their_order(senders: usize, messages: usize, per_parcel: usize) {
    let mailboxes = Arc::new(Mailboxes::new(senders + 1));
    let threads: Vec<_> = (1..=senders)
        .map(|sender| {
            let mailboxes = Arc::clone(&mailboxes);
            thread::spawn(move || {
                let mut post = mailboxes.post(sender);
                for number in 1..=messages {
                    post.send(0, Key::FIRST, (sender, number));
                    if number % per_parcel == 0 {
                        post.flush();
                    }
                }
            })
        })
        .collect();
    let mut post = mailboxes.post(0);
    let mut seen = vec![0; senders + 1];
    let mut check = |(sender, number): (usize, usize)| {
        seen[sender] += 1;
        assert_eq!(number, seen[sender]);
    };
    for thread in threads {
        post.receive(&mut check);
        thread.join().unwrap();
    }
    post.receive(&mut check);
    assert_eq!(seen[1..], vec![messages; senders]);
    assert_eq!(post.traffic.take_total_balance(), -((senders * messages) as i64));
}

#[cfg(loom)]
#[test]
fn no_interleaving_loses_or_reorders_mail() {
    loom::model(|| many_senders_keep_their_order(2, 2, 1));
}

#[cfg(not(loom))]
#[test]
fn no_mail_is_lost_or_reordered() {
    many_senders_keep_their_order(7, 60_000, 3);
}

#[cfg(not(loom))]
#[test]
fn undelivered_mail_is_dropped() {
    let message = Arc::new(());
    let mailboxes = Mailboxes::new(2);
    let mut post = mailboxes.post(0);
    post.send(1, Key::FIRST, Arc::clone(&message));
    post.flush();
    post.send(1, Key::FIRST, Arc::clone(&message));
    drop(post);
    drop(mailboxes);
    assert_eq!(Arc::strong_count(&message), 1);
}
