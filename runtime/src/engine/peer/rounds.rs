//! A peer's side of a GVT round: reporting, committing, and ending the run.

use super::Peer;
use super::history::Executed;
use crate::engine::partition::{Commits, Partition};
use crate::engine::saving::Saver;
use crate::error::Fault;
use crate::event::{Event, Key};
use crate::gvt::{Node, Participant};
use crate::mailbox::Traffic;
use crate::metrics::Activity;
use crate::model::Model;
use crate::plan::Plan;
use crate::round::{Next, Report};

/// Cancelled events may make up half of the pending set, and this many more, before a purge.
const TOLERATED_CANCELLED: usize = 1024;

impl<M: Model, S: Saver<M>> Peer<'_, '_, M, S> {
    /// Commits what can be of the history below `gvt`.
    pub(super) fn commit_below(&mut self, gvt: Key) {
        let part = &mut self.worker.part;
        if !part.lp_commits.is_empty() {
            for event in self.history.events().take_while(|event| event.key < gvt) {
                part.lp_commits[part.directory.slot(event.to)] = event.key.time();
            }
        }
        if let Plan { rank, ranks: 2.., threads, .. } = *self.worker.shared.plan {
            let settled = self.history.events().take_while(|event| event.key < gvt);
            let senders =
                settled.filter(|event| event.tag.is_remote()).map(|event| event.key.sender());
            let home = rank * threads..(rank + 1) * threads;
            part.tally.cross_rank +=
                senders.filter(|&lp| !home.contains(&part.directory.owner(lp))).count() as u64;
        }
        match self.history.collect(|executions| commit_while_below(part, executions, gvt)) {
            Ok(sends) => part.tally.created += sends,
            Err(fault) => _ = self.worker.shared.abort(fault.into()),
        }
        part.tally.declare(self.growths.commit(|position| self.history.holds(position)));
        self.worker.commit_effects(gvt);
    }

    /// Leaves every LP as it was at the final GVT. Only a run that has failed can have gone past
    /// that irreversibly, and nobody sees its states.
    fn finish(&mut self) {
        let cutoff = self.worker.final_cutoff();
        if self.irreversible <= cutoff {
            self.roll_back_all(cutoff, false);
        } else {
            self.worker.part.tally.rolled_back += self.history.discard_from(cutoff);
        }
        self.commit_below(cutoff);
    }

    /// Frees the memory that moving the history's tail does not.
    fn tidy(&mut self) {
        let Partition { pending, effects, .. } = &self.worker.part;
        if self.cancelled.len() > pending.len() / 2 + TOLERATED_CANCELLED
            || effects.timers.wants_purge(pending)
        {
            self.purge_cancelled();
            let Partition { model, pending, effects, tally, .. } = &mut self.worker.part;
            effects.tidy(*model, tally, pending);
        }
        if self.saver.journal_bytes() > self.worker.result.allowance.bytes / 2 {
            self.shed_journals();
        }
    }
}

/// Returns how many places it has passed, and how many events those that it committed sent.
#[inline(never)]
fn commit_while_below<M: Model, J>(
    part: &mut Partition<M, J>,
    executions: &[Option<Executed<M::Event>>],
    gvt: Key,
) -> Result<(usize, u64), Fault> {
    let (model, mut commits, mut remote, mut sends) = (part.model, Commits::new(part), 0, 0);
    let mut rest = executions;
    while let [place, later @ ..] = rest {
        if let Some(executed) = place {
            if !executed.event.key.is_below(&gvt) {
                break;
            }
            commits.add(model, &executed.event, &executed.event.payload, executed.ordinal)?;
            commits.latest = commits.latest.max(executed.event.key.time_bits);
            remote += u64::from(executed.event.tag.is_remote());
            sends += u64::from(executed.sends);
        }
        rest = later;
    }
    part.tally.remote += remote;
    part.account(commits);
    Ok((executions.len() - rest.len(), sends))
}

impl<M: Model, S: Saver<M>> Participant for Peer<'_, '_, M, S> {
    fn id(&self) -> usize {
        self.worker.id
    }

    fn flush(&mut self) {
        self.post.flush();
    }

    fn receive(&mut self) {
        self.receive_mail();
    }

    fn traffic(&mut self) -> &mut Traffic {
        &mut self.post.traffic
    }

    fn report(&mut self, in_flight: Key) {
        self.count_overheads();
        let (least, irreversible) = (self.next_key().min(in_flight), self.irreversible);
        let (own, speculative) =
            (self.worker.report(self.history.events()), self.high_water.next());
        let held =
            own.held.saturating_sub((self.cancelled.len() * size_of::<Event<M::Event>>()) as u64);
        let report = Report { least, irreversible, speculative, held, ..own };
        self.team.reports.file(self.worker.id, report);
    }

    fn combine(&mut self, node: &Node) {
        let total = self.team.reports.total(node.children.iter().copied());
        let total = total.expect("a node has children");
        self.team.reports.file(node.place, total);
        if node.place == self.team.control.tree().root().place {
            self.worker.shared.rounds.tell_other_ranks(&total);
        }
    }

    fn close_round(&mut self, synchronous: bool) {
        let total = self.team.reports.total([self.team.control.tree().root().place].into_iter());
        self.worker.shared.rounds.close_round(total.expect("there is a root"), synchronous);
    }

    fn fossil_collect(&mut self) {
        let worker = &mut self.worker;
        worker.watch.switch(Activity::Collecting);
        worker.result = worker.shared.rounds.result();
        worker.result.mean_load.into_iter().for_each(|mean| worker.load_meter.end_period(mean));
        self.saver.observe(&worker.result, &worker.watch.stamp(worker.part.tally));
        if worker.result.next == Next::End {
            self.finish();
        } else {
            self.commit_below(self.worker.result.gvt);
            self.tidy();
        }
        self.worker.watch.switch(Activity::Gvt);
    }

    fn is_inefficient(&self) -> bool {
        self.worker.result.inefficient
    }
}
