//! A peer's side of a GVT round: reporting, committing, and ending the run.

use super::history::Totals;
use super::partition::{Partition, call_commit_hook};
use super::peer::Peer;
use super::saving::Saver;
use crate::control::{Next, Report};
use crate::event::{Event, Key};
use crate::gvt::{Node, Participant};
use crate::mailbox::Traffic;
use crate::model::Model;
use crate::outcome::Activity;
use crate::plan::Plan;

/// Cancelled events may make up half of the pending set, and this many more, before a purge.
const TOLERATED_CANCELLED: usize = 1024;
/// Between rounds, a history is committed whenever it has grown by this much. It then stays in the nearest caches.
const EARLY_COMMIT_LENGTH: usize = 768;
/// A history this long is committed at every chance, so that one large tie is gone before the next comes.
const LARGE_HISTORY: usize = 8192;

impl<M: Model, S: Saver<M>> Peer<'_, '_, M, S> {
    /// Commits the passes at the history's tail whose events are all below `gvt`. Returns a key above them.
    #[inline(never)]
    pub fn commit_below(&mut self, gvt: Key) -> Key {
        let (shared, partition) = (self.worker.shared, &mut self.worker.partition);
        let Plan { rank, ranks, threads, .. } = *shared.plan;
        let (totals, bound) = self.history.collect(gvt, |places| {
            let events = || places.iter().flatten();
            if !partition.lp_commits.is_empty() {
                events().for_each(|it| {
                    partition.lp_commits[partition.directory.slot(it.to)] = it.key.time()
                });
            }
            if ranks > 1 {
                let senders = events().filter(|it| it.tag.is_remote()).map(|it| it.key.sender());
                let is_foreign = |&lp: &_| partition.directory.owner(lp) / threads != rank;
                partition.counters.cross_rank += senders.filter(is_foreign).count() as u64;
            }
            // For a model with no commit hook, the compiler removes this loop.
            let call = |it: &Event<_>| {
                call_commit_hook(partition.model, it.to, it.key.time(), &it.payload)
            };
            if partition.calls_hook
                && shared.abort.check().is_ok()
                && let Err(fault) = events().try_for_each(call)
            {
                shared.abort(fault.into());
            }
        });
        let holds = |position| self.history.holds(position);
        partition.counters.declare(self.heap_changes.commit(holds));
        partition.effects.commit_timers(partition.model, &mut partition.counters, gvt, holds);
        self.count_commits(totals);
        self.count_spent_bytes();
        bound
    }

    fn count_commits(&mut self, totals: Totals) {
        let Partition { counters, latest_commit, .. } = &mut self.worker.partition;
        counters.committed += totals.events;
        counters.remote += totals.remote;
        counters.created += totals.sends;
        *latest_commit = latest_commit.max(f64::from_bits(totals.latest));
    }

    /// Commits the whole history, all of which is below `gvt`.
    pub fn commit_all(&mut self, gvt: Key) {
        self.commit_below(Key::NEVER);
        self.worker.commit_outputs(gvt);
    }

    /// Commits between two rounds, if the history is long. Nothing below `lbts` can be undone any more.
    /// Returns whether a commit was due, which is a good moment to look at the clock.
    #[inline]
    pub fn commit_early(&mut self, lbts: Key) -> bool {
        let forces_rare_paths = self.worker.shared.plan.forces_rare_paths;
        if (self.history.len() < EARLY_COMMIT_LENGTH && !forces_rare_paths)
            || !self.history.can_collect(lbts)
        {
            return false;
        }
        // While a stop or a migration is under way, the workers must be able to go back to the next GVT.
        let may_commit = self.worker.result.ceiling == self.worker.shared.rounds.advance.until;
        let has_grown =
            forces_rare_paths || self.history.len() >= self.next_early_commit.min(LARGE_HISTORY);
        if may_commit && has_grown {
            let activity = self.worker.stopwatch.switch(Activity::Collecting);
            let before = self.worker.partition.counters.committed;
            let bound = self.commit_below(lbts);
            self.irreversible = self.irreversible.max(bound);
            self.saver.note_commits(bound);
            self.early_commits += self.worker.partition.counters.committed - before;
            self.worker.partition.counters.early_collections += 1;
            self.next_early_commit = self.history.len() + EARLY_COMMIT_LENGTH;
            self.worker.stopwatch.switch(activity);
        }
        has_grown
    }

    /// Commits what a round's `gvt` allows.
    fn commit_after_round(&mut self, gvt: Key) {
        let tail = self.history.events.tail;
        self.commit_below(gvt);
        self.worker.commit_outputs(gvt);
        let has_stalled = self.history.len() > 0 && self.history.events.tail == self.tail_at_round;
        self.stalled_rounds = if has_stalled { self.stalled_rounds.saturating_add(1) } else { 0 };
        self.tail_at_round = self.history.events.tail;
        self.next_early_commit = self.history.len() + EARLY_COMMIT_LENGTH;
        self.count_spent_bytes();
        if self.history.events.tail == tail && self.has_spent(1) {
            self.charge_memory_below(gvt);
        }
    }

    /// Charges the run for the memory of the events below `gvt` that a later event keeps in the history. A
    /// worker that is out of memory runs one event a round, and would otherwise fail many events late.
    #[cold]
    fn charge_memory_below(&mut self, gvt: Key) {
        let is_settled = |position| self.history.event_at(position).is_some_and(|it| it.key < gvt);
        self.worker.partition.counters.declare(self.heap_changes.settle(is_settled));
        let totals = self.history.take_totals_below(gvt);
        self.count_commits(totals);
    }

    /// Leaves every LP as it was at the final GVT. Only a run that has failed can have gone past
    /// that irreversibly, and nobody sees its states.
    fn finish(&mut self) {
        let cutoff = self.worker.final_cutoff();
        self.close_tick();
        if self.irreversible <= cutoff {
            self.roll_back_all(cutoff, false);
        } else {
            self.discard_from(cutoff);
        }
        self.commit_all(cutoff);
    }

    /// Frees the memory that moving the history's tail does not.
    fn tidy(&mut self) {
        let Partition { pending, effects, .. } = &self.worker.partition;
        if self.cancelled.len() > pending.len() / 2 + TOLERATED_CANCELLED
            || effects.wants_tidying(pending)
        {
            self.purge_cancelled();
            let Partition { model, pending, effects, counters, .. } = &mut self.worker.partition;
            effects.tidy(*model, counters, pending);
        }
        if self.saver.journal_bytes() > self.worker.result.allowance.bytes / 2 {
            self.shed_journals();
        }
    }
}

impl<M: Model, S: Saver<M>> Participant for Peer<'_, '_, M, S> {
    fn id(&self) -> usize {
        self.worker.id
    }

    fn flush(&mut self) {
        self.mailbox.flush();
    }

    fn receive(&mut self) {
        self.receive_mail();
    }

    fn traffic(&mut self) -> &mut Traffic {
        &mut self.mailbox.traffic
    }

    fn report(&mut self, in_flight: Key) {
        self.count_overheads();
        let own = self.worker.report(self.history.latest_time(), self.history.executed());
        let least = self
            .open_tick
            .map_or(own.least, |tick| tick.least.min(own.least).max(self.worker.result.gvt))
            .min(in_flight);
        let (irreversible, speculative) = (self.irreversible, self.high_water);
        let early_commits = std::mem::take(&mut self.early_commits);
        let held =
            own.held.saturating_sub((self.cancelled.len() * size_of::<Event<M::Event>>()) as u64);
        let report = Report { least, irreversible, speculative, early_commits, held, ..own };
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
        worker.stopwatch.switch(Activity::Collecting);
        worker.result = worker.shared.rounds.result();
        worker.result.mean_load.into_iter().for_each(|mean| worker.load_meter.end_period(mean));
        self.saver.observe(&worker.result, &worker.stopwatch.stamp(worker.partition.counters));
        if worker.result.next == Next::End {
            self.finish();
        } else {
            self.commit_after_round(self.worker.result.gvt);
            self.tidy();
            self.count_spent_bytes();
        }
        // These commits belong to the round that has just closed.
        self.early_commits = 0;
        self.worker.stopwatch.switch(Activity::Gvt);
    }

    fn is_inefficient(&self) -> bool {
        self.worker.result.inefficient
    }
}
