//! Asks the model for the heap memory and the work that it declares.
//!
//! The runtime cannot see what a state or an event owns on the heap, so a model may declare it. To
//! *weigh* a value is to ask the model for that number of bytes. A model may also declare the
//! *work* of an event, for which an emulated machine is charged. For a model that declares nothing,
//! all of this compiles away.

use super::guard::guarded;
use crate::base::{LpId, Time};
use crate::event::Event;
use crate::model::Model;

/// Returns the heap memory that `state` declares. A panic counts as 0 bytes, because the state may
/// be one that a failed handler has left broken.
#[inline(always)]
pub(crate) fn weigh_state<M: Model>(model: &M, state: &M::State) -> u64 {
    guarded(|| model.state_heap_bytes(state)).map_or(0, clamp)
}

/// Returns the heap memory that `event` declares, or 0 if the model panics.
#[inline(always)]
pub(crate) fn weigh_event<M: Model>(model: &M, event: &M::Event) -> u64 {
    guarded(|| model.event_heap_bytes(event)).map_or(0, clamp)
}

/// Returns the work that an event declares, or 0 if the model panics. It takes the event's parts,
/// because an event that is passed whole would have to be kept on the stack.
#[inline(always)]
pub(crate) fn work<M: Model>(model: &M, to: LpId, time: f64, payload: &M::Event) -> u64 {
    guarded(
        #[inline(always)]
        || model.event_work(to, Time::new(time), payload),
    )
    .unwrap_or(0)
}

/// Returns the total work that the `events` declare.
pub(crate) fn work_of<'e, M: Model<Event: 'e>>(
    model: &M,
    events: impl IntoIterator<Item = &'e Event<M::Event>>,
) -> u64 {
    let each =
        events.into_iter().map(|event| work(model, event.to, event.key.time(), &event.payload));
    each.fold(0, u64::saturating_add)
}

/// Limits a declared size to more than any machine has, so that sums of sizes stay far from
/// overflowing.
#[inline(always)]
fn clamp(bytes: usize) -> u64 {
    (bytes as u64).min(1 << 48)
}

/// What one execution does to the declared memory.
#[derive(Clone, Copy, Default)]
pub(crate) struct HeapChange {
    /// The bytes by which the LP's state has grown. It is valid once `end` has been called.
    pub state: i64,
    /// The heap memory of the events that the execution has sent.
    pub sent: u64,
    /// The heap memory of the executed event, which is freed when the event is committed.
    freed: u64,
}

impl HeapChange {
    /// Starts measuring. Call it with the LP's state before the handler runs.
    #[inline(always)]
    pub fn begin<M: Model>(model: &M, state: &M::State) -> Self {
        Self { state: -weigh_state(model, state).cast_signed(), sent: 0, freed: 0 }
    }

    /// Completes the change of the state. Call it with the LP's state after the handler has run.
    #[inline(always)]
    pub fn end<M: Model>(&mut self, model: &M, state: &M::State) {
        self.state += weigh_state(model, state).cast_signed();
    }

    /// Counts an `event` that the handler has sent.
    #[inline(always)]
    pub fn send<M: Model>(&mut self, model: &M, event: &M::Event) {
        self.sent += weigh_event(model, event);
    }

    /// Counts the executed `event` as freed.
    #[inline(always)]
    pub fn use_up<M: Model>(&mut self, model: &M, event: &M::Event) {
        self.freed = weigh_event(model, event);
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.state == 0 && self.sent == 0 && self.freed == 0
    }

    /// The bytes by which the execution changes the run's declared memory once it is committed.
    #[inline(always)]
    pub fn net(self) -> i64 {
        self.state + self.sent.cast_signed() - self.freed.cast_signed()
    }
}
