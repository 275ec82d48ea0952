//! A worker's side of a GVT round: reporting, committing, and ending the run.

use std::time::Instant;

use super::Worker;
use crate::engine::ledger::Report;
use crate::engine::partition::Partition;
use crate::engine::saving::Saver;
use crate::event::Key;
use crate::gvt::Participant;
use crate::mailbox::Traffic;
use crate::metrics::{Activity, Moments};
use crate::model::Model;
use crate::settings::LvtProfile;

/// Cancelled events may make up half of the pending set, and this many more, before a purge.
const TOLERATED_CANCELLED: usize = 1024;

pub(super) fn opening_report<M: Model, J>(part: &mut Partition<M, J>) -> Report {
    Report {
        least: part.pending.peek().map_or(Key::NEVER, |event| event.key),
        halt: Key::NEVER,
        irreversible: Key::FIRST,
        tally: part.tally,
        early_commits: 0,
        lvt: Moments::EMPTY,
        joined_at: Instant::now(),
    }
}

impl<M: Model, S: Saver<M>> Worker<'_, M, S> {
    /// Marks the moment from which the round's latency counts.
    pub fn join_round(&mut self) {
        self.joined_at = self.watch.begin(Activity::Gvt);
    }

    /// Commits what can be of the history below `gvt`.
    #[inline(never)]
    pub fn commit_below(&mut self, gvt: Key) {
        let committed = self.history.collect(gvt, |record| {
            if size_of::<S::Journal>() > 0 {
                self.saver.commit(&mut self.part.lp(record.event.to).journal);
            }
            self.part.commit(&record.event, record.ordinal, record.sends as usize)
        });
        if let Err(fault) = committed {
            self.crew.abort(fault.into());
        }
    }

    fn local_virtual_times(&self) -> Moments {
        let part = &self.part;
        match self.crew.plan.lvt_profile {
            LvtProfile::Workers if part.lps.is_empty() => Moments::EMPTY,
            LvtProfile::Workers => Moments::of(
                self.history.newest().map_or(part.latest_commit, |event| event.key.time()),
            ),
            LvtProfile::Lps => (part.lps.iter().zip(&part.lp_commits).enumerate())
                .map(|(slot, (lp, &committed))| {
                    let latest = self.history.event_at(lp.latest);
                    let own = latest.filter(|event| part.directory.slot(event.to) == slot);
                    Moments::of(own.map_or(committed, |event| event.key.time()))
                })
                .fold(Moments::EMPTY, Moments::merge),
        }
    }

    /// Leaves every LP as it was at the final GVT.
    fn finish(&mut self) {
        let mut cutoff = self.verdict.gvt;
        if let Some((key, fault)) = self.halts.fault_at(cutoff) {
            self.crew.fail(fault.into());
            cutoff = key;
        }
        self.roll_back_all(cutoff, false);
        self.commit_below(cutoff);
    }

    /// Frees the memory that moving the history's tail does not.
    fn tidy(&mut self) {
        if let Some(newest) = self.history.stranded_beyond() {
            self.roll_back_all(newest.next().max(self.verdict.gvt), true);
            self.commit_below(self.verdict.gvt);
        }
        if self.cancelled.len() > self.part.pending.len() / 2 + TOLERATED_CANCELLED {
            self.purge_cancelled();
        }
        if self.saver.journal_bytes() > self.verdict.allowance / 2 && self.saver.economise() {
            self.part.lps.iter_mut().for_each(|lp| self.saver.shed(&mut lp.journal));
        }
    }
}

impl<M: Model, S: Saver<M>> Participant for Worker<'_, M, S> {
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
        self.watch.switch(Activity::Gvt);
        let unrecallable = if S::UNDOES { None } else { self.history.newest() };
        let report = Report {
            irreversible: unrecallable.map_or(Key::FIRST, |event| event.key.next()),
            least: self.next_key().min(in_flight),
            halt: self.halts.bound(),
            tally: self.watch.stamp(self.part.tally),
            early_commits: self.early_commits,
            lvt: self.local_virtual_times(),
            joined_at: self.joined_at,
        };
        self.crew.ledger.file(self.id, report);
    }

    fn close_round(&mut self, synchronous: bool) {
        self.crew.ledger.close_round(synchronous);
    }

    fn fossil_collect(&mut self) {
        self.watch.switch(Activity::Collecting);
        self.verdict = self.crew.ledger.verdict(self.id);
        if self.verdict.ending.is_some() {
            self.finish();
        } else {
            self.commit_below(self.verdict.gvt);
            self.tidy();
        }
        self.watch.switch(Activity::Gvt);
    }

    fn is_inefficient(&self) -> bool {
        self.verdict.inefficient
    }
}
