//! Each round's record, and its way to the observer.

use std::thread::Thread;
use std::time::Instant;

use crossbeam::channel::Sender;

use super::Report;
use crate::event::Key;
use crate::metrics::{Recorder, Round};

/// The way from the closer of a round to the thread that runs the observer.
pub(crate) struct Outlet {
    pub rounds: Sender<Round>,
    pub reader: Thread,
}

pub(crate) struct Record {
    pub recorder: Recorder,
    pub started: Instant,
    outlet: Option<Outlet>,
}

impl Record {
    pub(super) fn new(outlet: Option<Outlet>) -> Self {
        Self { recorder: Recorder::new(), started: Instant::now(), outlet }
    }

    /// Returns the time now. All that came before the first round's leg is set-up.
    pub(super) fn begin_leg(&mut self) -> Instant {
        let now = Instant::now();
        if self.recorder.rounds == 0 {
            self.started = now;
        }
        now
    }

    pub(super) fn add(
        &mut self,
        total: &Report,
        gvt: Key,
        now: Instant,
        workers: usize,
        synchronous: bool,
    ) {
        let recorder = &mut self.recorder;
        let finished = recorder.finish(total.tally.committed - total.early_commits);
        recorder.open(now - self.started, gvt.time(), total.lvt.spread(), workers, synchronous);
        recorder.add_rollbacks(&total.tally);
        recorder.record_latency(now - total.joined_at.unwrap_or(now));
        if let (Some(round), Some(Outlet { rounds, reader })) = (finished, &self.outlet) {
            if rounds.capacity() == Some(rounds.len() * 2) {
                reader.unpark();
            }
            // This fails only if the observer has panicked, which ends the run anyway.
            let _ = rounds.send(round);
        }
    }
}
