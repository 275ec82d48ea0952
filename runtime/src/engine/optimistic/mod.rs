//! The optimistic engine: Time Warp.
//!
//! Events that the lookahead makes safe run with nothing saved. The rest are speculative, and run as
//! far as the throttle allows and their states are worth saving.

mod lbts;
mod speculation;
mod throttle;

use crate::event::Key;
use crate::gvt::{Aborted, LbtsExchange};
use crate::machine::Backoff;
use crate::model::Model;
use crate::outcome::Activity;
use crate::plan::Plan;
use crate::worker::{Peer, Quota, Saver};
use lbts::Lbts;
use speculation::Speculation;
use throttle::{Partners, Throttler};

/// How workers learn each other's times between rounds.
pub(crate) struct Coordination {
    exchange: Option<LbtsExchange>,
    partners: Option<Partners>,
}

impl Coordination {
    pub fn new(plan: &Plan, workers: usize) -> Self {
        let exchange = plan.exchanges_lbts().then(|| LbtsExchange::new(workers));
        Self { exchange, partners: Partners::new(plan, workers) }
    }
}

pub(crate) fn run<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    coordination: &Coordination,
) -> Result<(), Aborted> {
    let (team, id, shared) = (peer.team, peer.worker.id, peer.worker.shared);
    let mut gvt = team.control.protocol(shared.plan.gvt);
    let mut lbts =
        Lbts::new(shared.plan, coordination.exchange.as_ref().map(|exchange| exchange.member(id)));
    let mut throttler = Throttler::new(shared.plan, coordination.partners.as_ref(), id);
    let mut speculation = Speculation::new(shared.plan);
    let mut backoff = Backoff::new(team.crowded);
    let (mut rounds, mut in_round, mut since_round) = (0, false, 0);

    peer.plan_ticks();
    while peer.worker.is_running()? {
        let pace = peer.worker.result.pace;
        lbts.raise(&peer.worker.result);
        peer.receive_mail();
        peer.commit_early(lbts.key);
        let next = peer.next_key();
        let window = throttler.window(&lbts, pace);
        let limit = peer.limit(window);
        let is_stuck = next >= limit || (next >= lbts.safe && speculation.is_in_vain(next, &lbts));
        let waits = throttler.waits_for_partner(next, is_stuck) || is_stuck;
        if !waits {
            peer.worker.stopwatch.switch(Activity::Executing);
            let reach =
                if limit <= lbts.safe { limit } else { peer.limit(throttler.reach(window, pace)) };
            let quota = throttler.quota(since_round);
            since_round += run_tick(peer, &lbts, &mut speculation, next, reach, quota);
            backoff.reset();
        }
        lbts.publish(peer);

        let is_due = since_round >= pace.interval || peer.has_spent(2) || peer.worker.must_yield();
        if !in_round && (is_due || (is_stuck && lbts.needs_round(peer, next, rounds))) {
            (in_round, since_round) = (true, 0);
            peer.worker.join_round();
            throttler.entering_round();
        }
        if in_round && gvt.step(peer)? {
            (in_round, rounds) = (false, rounds + 1);
            lbts.release_stranded(peer);
            peer.plan_ticks();
            backoff.reset();
        } else if waits || (team.crowded && since_round >= pace.interval) {
            // On a crowded machine, a round that outlasts an interval is waiting for this worker's CPU.
            let has_work = next < shared.rounds.advance.until;
            peer.worker.stopwatch.switch(if has_work {
                Activity::Throttled
            } else {
                Activity::Idle
            });
            if in_round || !is_stuck {
                backoff.wait();
            } else {
                backoff.watch(|| lbts.has_news() || peer.mailbox.has_mail());
            }
        }
    }
    throttler.release();
    Ok(())
}

/// Runs a tick that starts at `next` and stays below `limit`, or a pass of the open tick. Returns how many
/// events that was.
#[inline(always)]
fn run_tick<M: Model, S: Saver<M>>(
    peer: &mut Peer<M, S>,
    lbts: &Lbts,
    speculation: &mut Speculation,
    next: Key,
    limit: Key,
    quota: Quota,
) -> u64 {
    let (has_safe, safe_limit) = (next < lbts.safe, limit.min(lbts.safe));
    let may_speculate = lbts.safe < limit;
    // Speculating on a whole bucket costs less than splitting off its few safe events.
    let prefers_speculation = may_speculate && speculation.is_flowing();
    let has_safe_buckets =
        peer.worker.result.pace.safe_events > 1.0 + peer.tick_events() as f64 / 2.0;
    let mut done = None;
    if has_safe && prefers_speculation && (has_safe_buckets || peer.has_open_tick()) {
        done = peer.run_safely(safe_limit, quota, false);
    }
    if prefers_speculation {
        done = done.or_else(|| speculation.execute(peer, lbts, limit, quota));
    }
    // Safe events run whatever else fails, so the slowest worker always gets on.
    if has_safe {
        done = done.or_else(|| peer.run_safely(safe_limit, quota, true));
    }
    if may_speculate && !prefers_speculation {
        done = done.or_else(|| speculation.execute(peer, lbts, limit, quota));
    }
    done.unwrap_or(0)
}
