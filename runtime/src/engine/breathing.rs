//! Breathing Time Buckets: speculation that never leaves the worker.
//!
//! In a superstep each worker executes up to the event horizon, which is the earliest event sent to
//! another worker, and holds those sends. At the barrier the least horizon becomes GVT. Work beyond
//! it is undone, and only the sends of committed events go out, so none is ever cancelled. A child's
//! key is above its parent's even with no delay, so every superstep commits something.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;
use crossbeam::utils::CachePadded;

use super::peer::{Peer, Policy};
use super::saving::Saver;
use super::team::Message;
use crate::event::{Event, Key};
use crate::gvt::{Aborted, barrier_round};
use crate::mailbox::Post;
use crate::memory::growth;
use crate::metrics::Activity;
use crate::model::Model;

/// The time of the least send that any worker holds in this superstep. Sharing it only saves wasted
/// work, so Relaxed is enough.
pub(super) struct Horizon(Box<CachePadded<AtomicF64>>);

impl Horizon {
    pub fn new() -> Self {
        Self(Box::new(CachePadded::new(AtomicF64::new(f64::INFINITY))))
    }
}

/// The sends to other workers that wait for their parents to be committed.
struct Held<P> {
    /// Each with its parent's key and its worker.
    sends: Vec<(Key, usize, Event<P>)>,
    least: Key,
}

impl<M: Model, S: Saver<M>> Policy<M, S> for Held<M::Event> {
    const SAVES: bool = true;

    #[inline(always)]
    fn export(
        &mut self,
        _: &mut Post<Message<M::Event>>,
        parent: Key,
        owner: usize,
        child: Event<M::Event>,
        limit: &mut Key,
    ) {
        self.least = self.least.min(child.key);
        *limit = child.key.min(*limit);
        growth::push(&mut self.sends, (parent, owner, child));
    }
}

pub(super) fn run<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    horizon: &Horizon,
) -> Result<(), Aborted> {
    let (control, mut held) = (&peer.team.control, Held { sends: Vec::new(), least: Key::NEVER });
    while peer.worker.is_running()? {
        peer.worker.watch.switch(Activity::Executing);
        peer.receive_mail();
        execute_to_horizon(peer, &mut held, &horizon.0);
        peer.worker.join_round();
        barrier_round(control, peer, std::mem::replace(&mut held.least, Key::NEVER))?;

        let gvt = peer.worker.result.gvt;
        peer.roll_back_all(gvt, false);
        for (_, owner, child) in held.sends.drain(..).filter(|&(parent, ..)| parent < gvt) {
            peer.post.send(owner, child.key, Message::Event(child));
        }
        peer.post.flush();
        control.rendezvous.decide(|| {
            horizon.0.store(f64::INFINITY, Ordering::Relaxed);
            true
        })?;
    }
    Ok(())
}

fn execute_to_horizon<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    held: &mut Held<M::Event>,
    horizon: &AtomicF64,
) {
    let (pace, mut executed) = (peer.worker.result.pace, 0);
    while executed < pace.interval && !peer.worker.must_yield() {
        let mut known = horizon.load(Ordering::Relaxed);
        if held.least.time() < known {
            known = horizon.fetch_min(held.least.time(), Ordering::Relaxed);
        }
        let limit = peer.limit(held.least.min(Key::through(known)));
        match peer.execute_batch(held, limit, pace.batch) {
            0 => break,
            batch => executed += batch,
        }
    }
}
