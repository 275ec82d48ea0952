//! The optimistic engine: Time Warp.
//!
//! Events that the lookahead makes safe run with nothing saved. The rest are speculative, and run as
//! far as the throttle allows and their states are worth saving.

mod floor;
mod speculation;
mod throttle;

use super::peer::{Peer, Quota};
use super::saving::Saver;
use crate::event::Key;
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
    let mut floor = Floor::new(shared.plan, clocks.lbts.as_ref().map(|lbts| lbts.member(id)));
    let mut governor = Governor::new(shared.plan, clocks.partners.as_ref(), id);
    let mut speculation = Speculation::new(shared.plan);
    let mut patience = Patience::new(team.crowded);
    let (mut rounds, mut in_round, mut since_round) = (0, false, 0);

    peer.plan_ticks();
    while peer.worker.is_running()? {
        let pace = peer.worker.result.pace;
        floor.raise(&peer.worker.result);
        peer.receive_mail();
        peer.commit_early(floor.key);
        let next = peer.next_key();
        let window = governor.window(&floor, pace);
        let limit = peer.limit(window);
        let is_stuck =
            next >= limit || (next >= floor.safe && speculation.is_in_vain(next, &floor));
        let waits = governor.waits_for_partner(next, is_stuck) || is_stuck;
        if !waits {
            peer.worker.watch.switch(Activity::Executing);
            let reach =
                if limit <= floor.safe { limit } else { peer.limit(governor.reach(window, pace)) };
            let quota = governor.quota(since_round);
            since_round += run_tick(peer, &floor, &mut speculation, next, reach, quota);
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
            peer.plan_ticks();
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

/// Runs a tick that starts at `next` and stays below `limit`, or a pass of the open tick. Returns how many
/// events that was.
#[inline(always)]
fn run_tick<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    floor: &Floor,
    speculation: &mut Speculation,
    next: Key,
    limit: Key,
    quota: Quota,
) -> u64 {
    let (has_safe, safe_limit) = (next < floor.safe, limit.min(floor.safe));
    let may_speculate = floor.safe < limit;
    // Speculating on a whole bucket costs less than splitting off its few safe events.
    let prefers_speculation = may_speculate && speculation.is_flowing();
    let has_safe_buckets =
        peer.worker.result.pace.safe_events > 1.0 + peer.tick_events() as f64 / 2.0;
    let mut done = None;
    if has_safe && prefers_speculation && (has_safe_buckets || peer.has_open_tick()) {
        done = peer.run_safely(safe_limit, quota, false);
    }
    if prefers_speculation {
        done = done.or_else(|| speculation.execute(peer, floor, limit, quota));
    }
    // Safe events run whatever else fails, so the slowest worker always gets on.
    if has_safe {
        done = done.or_else(|| peer.run_safely(safe_limit, quota, true));
    }
    if may_speculate && !prefers_speculation {
        done = done.or_else(|| speculation.execute(peer, floor, limit, quota));
    }
    done.unwrap_or(0)
}
