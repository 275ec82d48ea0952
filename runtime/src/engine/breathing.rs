//! Breathing Time Buckets: speculation that never leaves the worker.
//!
//! In a superstep each worker executes up to the event horizon, which is the earliest event sent to
//! another worker, and holds those sends. At the barrier the least horizon becomes GVT. Work beyond
//! it is undone, and only the sends of committed events go out, so none is ever cancelled. A child's
//! key is above its parent's even with no delay, so every superstep commits something.
//!
//! Where states are checkpointed, the events that are safe run with nothing saved, and one whose state
//! is too dear to save, or does not fit, is a horizon too.

use std::sync::atomic::Ordering;

use atomic_float::AtomicF64;

use super::lp::Lp;
use super::peer::{Peer, Policy};
use super::saving::Saver;
use super::team::Message;
use crate::event::{Event, Key};
use crate::gvt::{Aborted, ByNode, Step, Tree, barrier_round};
use crate::mailbox::Post;
use crate::memory::growth;
use crate::metrics::Activity;
use crate::model::Model;
use crate::round::RoundResult;

/// The time of the least send that any worker below each node holds in this superstep. Sharing it only
/// saves wasted work, so Relaxed is enough.
pub(super) struct Horizon(ByNode<AtomicF64>);

impl Horizon {
    pub fn new(tree: &Tree) -> Self {
        Self(tree.for_nodes(|| AtomicF64::new(f64::INFINITY)))
    }

    /// Takes in the time of a worker's least send, and returns the least that is known.
    fn share(&self, tree: &Tree, worker: usize, time: f64) -> f64 {
        let at = |node| self.0[node].read().load(Ordering::Relaxed);
        let known = at(tree.root());
        if time < known {
            for node in tree.above(worker) {
                if at(node) <= time
                    || self.0[node].update().fetch_min(time, Ordering::Relaxed) <= time
                {
                    break;
                }
            }
        }
        known
    }
}

/// The sends to other workers that wait for their parents to be committed.
struct Held<P> {
    /// Each with its parent's key, unless that was safe, and its worker.
    sends: Vec<(Option<Key>, usize, Event<P>)>,
    least: Key,
    /// The event that has to wait until it is safe.
    waiting: Option<Event<P>>,
}

impl<P> Held<P> {
    #[inline(always)]
    fn hold(&mut self, parent: Option<Key>, owner: usize, child: Event<P>, limit: &mut Key) {
        self.least = self.least.min(child.key);
        *limit = child.key.min(*limit);
        growth::push(&mut self.sends, (parent, owner, child));
    }
}

/// The same for safe events, whose sends go out whatever the horizon is.
struct HeldSafely<'a, P>(&'a mut Held<P>);

impl<M: Model, S: Saver<M>> Policy<M, S> for HeldSafely<'_, M::Event> {
    const SAVES: bool = false;

    #[inline(always)]
    fn export(
        &mut self,
        _: &mut Post<Message<M::Event>>,
        _: Key,
        owner: usize,
        child: Event<M::Event>,
        limit: &mut Key,
    ) {
        self.0.hold(None, owner, child, limit);
    }
}

impl<M: Model, S: Saver<M>> Policy<M, S> for Held<M::Event> {
    const SAVES: bool = true;

    #[inline(always)]
    fn admit(
        &mut self,
        model: &M,
        saver: &S,
        lp: &Lp<M::State, S::Journal>,
        event: Event<M::Event>,
        limit: &mut Key,
    ) -> Option<Event<M::Event>> {
        if saver.is_worth_saving(lp, 1.0) && saver.can_save(model, lp) {
            return Some(event);
        }
        (self.least, *limit) = (event.key, Key::FIRST);
        self.waiting = Some(event);
        None
    }

    #[inline(always)]
    fn export(
        &mut self,
        _: &mut Post<Message<M::Event>>,
        parent: Key,
        owner: usize,
        child: Event<M::Event>,
        limit: &mut Key,
    ) {
        self.hold(Some(parent), owner, child, limit);
    }
}

pub(super) fn run<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    horizon: &Horizon,
) -> Result<(), Aborted> {
    let (control, mut held) =
        (&peer.team.control, Held { sends: Vec::new(), least: Key::NEVER, waiting: None });
    while peer.worker.is_running()? {
        peer.worker.watch.switch(Activity::Executing);
        peer.receive_mail();
        execute_to_horizon(peer, &mut held, horizon);
        peer.worker.join_round();
        barrier_round(control, peer, std::mem::replace(&mut held.least, Key::NEVER))?;

        let gvt = peer.worker.result.gvt;
        peer.roll_back_beyond(gvt);
        for (_, owner, child) in
            held.sends.drain(..).filter(|(parent, ..)| parent.is_none_or(|parent| parent < gvt))
        {
            peer.post.send(owner, child.key, Message::Event(child));
        }
        peer.post.flush();
        control.rendezvous.combine(peer.worker.id, 0, |step| {
            if let Step::Complete(node) = step {
                horizon.0[node].write().store(f64::INFINITY, Ordering::Relaxed);
            }
            true
        })?;
    }
    Ok(())
}

fn execute_to_horizon<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    held: &mut Held<M::Event>,
    horizon: &Horizon,
) {
    let (RoundResult { gvt, pace, .. }, mut executed) = (peer.worker.result, 0);
    let lookahead = peer.worker.shared.plan.lookahead;
    let safe = if lookahead > 0.0 { gvt.horizon(lookahead) } else { gvt.next() };
    while executed < pace.interval && !peer.worker.must_yield() {
        let known = horizon.share(peer.team.control.tree(), peer.worker.id, held.least.time());
        let limit = peer.limit(held.least.min(Key::through(known)));
        let batch = if S::IS_PRICED && peer.next_key() < safe {
            peer.execute_batch(&mut HeldSafely(held), limit.min(safe), pace.batch)
        } else {
            peer.execute_batch(held, limit, pace.batch)
        };
        held.waiting.take().into_iter().for_each(|event| peer.worker.part.pending.push(event));
        if batch == 0 {
            break;
        }
        executed += batch;
    }
}
