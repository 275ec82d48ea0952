//! The timers of one worker's LPs.
//!
//! A timer is an ordinary event that an LP has sent itself, with an entry here. Cancelling only marks
//! the entry, and the event is left out when its turn comes. Until the cancellation is committed the
//! event is then kept aside, since a rollback would bring it back.

use rustc_hash::FxHashMap;

use crate::event::Event;
use crate::memory::growth;
use crate::model::{LpId, Timer};
use crate::pending::Pending;

/// Dead timers may make up half of the pending set, and this many more, before a purge.
const TOLERATED_DEAD: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Armed,
    /// By an event that may yet be undone.
    Cancelled,
    /// Cancelled for good, and still in the pending set.
    Dead,
}

pub(crate) struct Timers<P> {
    phases: FxHashMap<Timer, Phase>,
    /// The events of cancelled timers whose turn has come.
    aside: FxHashMap<Timer, Event<P>>,
    dead: usize,
}

/// The handle that `event` would have if it were a timer. No other event has that of a timer.
#[inline(always)]
pub(crate) fn handle_of<P>(event: &Event<P>) -> Timer {
    Timer::new(event.key.sender(), event.key.serial())
}

impl<P> Timers<P> {
    pub fn new() -> Self {
        Self { phases: FxHashMap::default(), aside: FxHashMap::default(), dead: 0 }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.phases.is_empty()
    }

    pub fn phase(&self, timer: Timer) -> Option<Phase> {
        self.phases.get(&timer).copied()
    }

    pub fn insert(&mut self, timer: Timer, phase: Phase) {
        let room = self.phases.capacity();
        if self.phases.len() == room {
            growth::take(3 * room * size_of::<(Timer, Phase)>(), || self.phases.reserve(1));
        }
        self.dead += usize::from(phase == Phase::Dead);
        self.phases.insert(timer, phase);
    }

    pub fn remove(&mut self, timer: Timer) {
        self.dead -= usize::from(self.phases.remove(&timer) == Some(Phase::Dead));
    }

    /// Says whether the timer was armed.
    pub fn cancel(&mut self, timer: Timer) -> bool {
        let armed = self.phases.get_mut(&timer).filter(|phase| **phase == Phase::Armed);
        armed.map(|phase| *phase = Phase::Cancelled).is_some()
    }

    pub fn set_aside(&mut self, event: Event<P>) {
        self.aside.insert(handle_of(&event), event);
    }

    /// Undoes a cancellation. Returns the event, if it has to go back among the pending ones.
    pub fn revive(&mut self, timer: Timer) -> Option<Event<P>> {
        self.insert(timer, Phase::Armed);
        self.aside.remove(&timer)
    }

    /// Commits a cancellation. Returns the event, if that is the end of it.
    pub fn bury(&mut self, timer: Timer) -> Option<Event<P>> {
        let event = self.aside.remove(&timer);
        if event.is_some() {
            self.remove(timer)
        } else {
            self.insert(timer, Phase::Dead)
        }
        event
    }

    pub fn wants_purge(&self, pending: &Pending<P>) -> bool {
        self.dead > pending.len() / 2 + TOLERATED_DEAD
    }

    /// Passes every dead timer to `discard` now, instead of when its turn comes. `pending` must hold no
    /// event whose sending has been undone.
    pub fn purge(&mut self, pending: &mut Pending<P>, mut discard: impl FnMut(Event<P>)) {
        pending.sift(|event| {
            if self.phase(handle_of(&event)) != Some(Phase::Dead) {
                return Some(event);
            }
            self.remove(handle_of(&event));
            discard(event);
            None
        });
    }

    /// Takes out the entries of the LPs that are `leaving`. All cancellations must be committed.
    pub fn extract(&mut self, leaving: impl Fn(LpId) -> bool) -> Vec<(Timer, Phase)> {
        let entries: Vec<_> = self.phases.extract_if(|timer, _| leaving(timer.lp)).collect();
        self.dead -= entries.iter().filter(|(_, phase)| *phase == Phase::Dead).count();
        entries
    }
}
