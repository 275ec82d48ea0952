//! Records which timers of one worker's LPs are armed.
//!
//! A timer is an ordinary event with a flag in its tag. It also has one bit in the table here,
//! which is set while the timer is *armed*: it has been set, and has neither fired nor been
//! cancelled. Cancelling only clears the bit, so it needs no search of the pending set. The event
//! is dropped when its turn comes. An event that is not a timer never looks at the table.

use rustc_hash::FxHashMap;

use super::declared::weigh_event;
use crate::base::LpId;
use crate::event::Event;
use crate::model::{Model, Timer};
use crate::outcome::Counters;
use crate::platform::memory::growth;

/// Cancelled timers are purged once they outnumber half of the pending set by more than this.
const TOLERATED_CANCELLED: usize = 1024;

/// Names 64 consecutive sends of one LP. The timers among those sends share one word of the table,
/// so the table stays small and most operations change an entry that is already there.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct TimerGroup {
    pub lp: LpId,
    /// The serial number of any of the sends, divided by 64.
    number: u64,
}

#[derive(Default)]
pub(crate) struct Timers {
    /// One bit for each armed timer. A group with no armed timer has no entry.
    armed: FxHashMap<TimerGroup, u64>,
    /// The number of cancelled timers whose events still take up memory.
    cancelled: usize,
}

/// Returns the handle by which the model knows the timer whose `event` this is.
#[inline(always)]
pub(crate) fn timer_of<P>(event: &Event<P>) -> Timer {
    Timer::new(event.to, event.key.serial())
}

/// A timer's group, and its bit in that group's word.
#[inline(always)]
fn locate(timer: Timer) -> (TimerGroup, u64) {
    (TimerGroup { lp: timer.lp, number: timer.serial() / 64 }, 1 << (timer.serial() % 64))
}

impl Timers {
    #[inline(always)]
    pub fn arm(&mut self, timer: Timer) {
        let (group, bit) = locate(timer);
        match self.armed.get_mut(&group) {
            Some(word) => *word |= bit,
            None => self.add_group(group, bit),
        }
    }

    /// Clears the timer's bit, and returns whether the timer was armed.
    #[inline(always)]
    pub fn disarm(&mut self, timer: Timer) -> bool {
        let (group, bit) = locate(timer);
        match self.armed.get_mut(&group) {
            Some(&mut word) if word == bit => self.remove_group(group),
            Some(word) if *word & bit != 0 => *word ^= bit,
            _ => return false,
        }
        true
    }

    /// Disarms a timer whose event is still to come, and counts it as cancelled. Returns whether
    /// the timer was armed.
    #[inline]
    pub fn cancel(&mut self, timer: Timer) -> bool {
        let was_armed = self.disarm(timer);
        self.cancelled += usize::from(was_armed);
        was_armed
    }

    /// Undoes a cancellation.
    pub fn revive(&mut self, timer: Timer) {
        self.arm(timer);
        self.cancelled -= 1;
    }

    /// Whether a pending `event` is a timer that has been cancelled.
    pub fn is_cancelled<P>(&self, event: &Event<P>) -> bool {
        let (group, bit) = locate(timer_of(event));
        event.tag.is_timer() && self.armed.get(&group).is_none_or(|word| word & bit == 0)
    }

    /// Accounts for the event of a cancelled timer, which the caller is about to drop.
    #[inline]
    pub fn discard<M: Model>(&mut self, model: &M, counters: &mut Counters, payload: &M::Event) {
        self.cancelled -= 1;
        counters.declare(-weigh_event(model, payload).cast_signed());
    }

    /// Whether the cancelled timers are worth purging from a pending set of `pending` events.
    pub fn wants_purge(&self, pending: usize) -> bool {
        self.cancelled > pending / 2 + TOLERATED_CANCELLED
    }

    /// Takes out the armed timers of the LPs that are `leaving` for another worker.
    pub fn extract(&mut self, leaving: &dyn Fn(LpId) -> bool) -> Vec<(TimerGroup, u64)> {
        self.armed.extract_if(|group, _| leaving(group.lp)).collect()
    }

    /// Takes in what another worker has [extracted](Self::extract).
    pub fn adopt(&mut self, groups: Vec<(TimerGroup, u64)>) {
        groups.into_iter().for_each(|(group, word)| self.add_group(group, word));
    }

    #[inline(never)]
    fn add_group(&mut self, group: TimerGroup, word: u64) {
        let room = self.armed.capacity();
        if self.armed.len() == room {
            growth::take(3 * room * size_of::<(TimerGroup, u64)>(), || self.armed.reserve(1));
        }
        self.armed.insert(group, word);
    }

    #[inline(never)]
    fn remove_group(&mut self, group: TimerGroup) {
        self.armed.remove(&group);
    }
}
