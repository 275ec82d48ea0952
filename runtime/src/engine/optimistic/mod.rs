//! The optimistic engine: Time Warp.
//!
//! Events that the lookahead makes safe run with nothing saved. The rest are speculative, and run as
//! far as the throttle allows and their states are worth saving.

mod floor;
mod speculation;
mod throttle;

use super::peer::{Peer, Safe};
use super::saving::Saver;
use crate::gvt::{Aborted, Lbts};
use crate::machine::Patience;
use crate::metrics::Activity;
use crate::model::Model;
use crate::plan::Plan;
use floor::Floor;
use speculation::Speculation;
use throttle::{Governor, Partners};

/// How workers learn each other's times between rounds.
pub(super) struct Clocks {
    lbts: Option<Lbts>,
    partners: Option<Partners>,
}

impl Clocks {
    pub fn new(plan: &Plan, workers: usize) -> Self {
        let lbts = plan.exchanges_bounds().then(|| Lbts::new(workers));
        Self { lbts, partners: Partners::new(plan, workers) }
    }
}

pub(super) fn run<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    clocks: &Clocks,
) -> Result<(), Aborted> {
    let (team, id, shared) = (peer.team, peer.worker.id, peer.worker.shared);
    let mut gvt = team.control.protocol(shared.plan.gvt);
    let mut floor = Floor::new(
        shared.plan,
        team.workers * shared.plan.ranks,
        clocks.lbts.as_ref().map(|lbts| lbts.member(id)),
    );
    let mut governor = Governor::new(shared.plan, clocks.partners.as_ref(), id);
    let mut speculation = Speculation::new(shared.plan);
    let mut patience = Patience::new(team.crowded);
    let (mut rounds, mut in_round, mut since_round) = (0, false, 0);

    while peer.worker.is_running()? {
        let pace = peer.worker.result.pace;
        floor.raise(&peer.worker.result);
        peer.receive_mail();
        let next = peer.next_key();
        let limit = peer.limit(governor.window(&floor, pace));
        let is_stuck =
            next >= limit || (next >= floor.safe && speculation.is_in_vain(next, &floor));
        let waits = governor.waits_for_partner(next, is_stuck) || is_stuck;
        if !waits {
            peer.worker.watch.switch(Activity::Executing);
            let (batch, mut done) = (governor.batch(pace, since_round), 0);
            if next < floor.safe {
                done = peer.execute_batch(&mut Safe, limit.min(floor.safe), batch);
            }
            if done < batch && floor.safe < limit {
                done += speculation.execute(peer, &floor, limit, batch - done);
            }
            since_round += done;
            patience.reset();
        }
        floor.publish(peer);

        let is_due = since_round >= pace.interval || peer.has_spent(2) || peer.worker.must_yield();
        if !in_round && (is_due || (is_stuck && floor.needs_round(peer, next, rounds))) {
            (in_round, since_round) = (true, 0);
            peer.worker.join_round();
            governor.entering_round();
        }
        if in_round && gvt.step(peer)? {
            (in_round, rounds) = (false, rounds + 1);
            floor.release_stranded(peer);
            patience.reset();
        } else if waits || (team.crowded && since_round >= pace.interval) {
            // On a crowded machine, a round that outlasts an interval is waiting for this worker's CPU.
            let has_work = next < shared.rounds.stretch.until;
            peer.worker.watch.switch(if has_work { Activity::Throttled } else { Activity::Idle });
            if in_round || !is_stuck {
                patience.wait();
            } else {
                patience.watch(|| floor.has_news() || peer.post.has_mail());
            }
        }
    }
    governor.release();
    Ok(())
}
