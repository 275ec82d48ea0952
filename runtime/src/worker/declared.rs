//! The heap memory and the work that a model declares. For a model that declares none, all of this compiles away.

use super::guard::guarded;
use crate::base::{LpId, Time};
use crate::event::Event;
use crate::model::Model;

/// A state that a failed handler has left broken may be weighed too, so a panic here counts as nothing.
#[inline(always)]
pub(crate) fn weigh_state<M: Model>(model: &M, state: &M::State) -> u64 {
    guarded(|| model.state_heap_bytes(state)).map_or(0, clamp)
}

#[inline(always)]
pub(crate) fn weigh_event<M: Model>(model: &M, event: &M::Event) -> u64 {
    guarded(|| model.event_heap_bytes(event)).map_or(0, clamp)
}

/// It takes the event's parts, since one that is passed whole would have to be kept on the stack.
#[inline(always)]
pub(crate) fn work<M: Model>(model: &M, to: LpId, time: f64, payload: &M::Event) -> u64 {
    guarded(
        #[inline(always)]
        || model.event_work(to, Time::new(time), payload),
    )
    .unwrap_or(0)
}

pub(crate) fn work_of<'e, M: Model<Event: 'e>>(
    model: &M,
    events: impl IntoIterator<Item = &'e Event<M::Event>>,
) -> u64 {
    let each =
        events.into_iter().map(|event| work(model, event.to, event.key.time(), &event.payload));
    each.fold(0, u64::saturating_add)
}

/// No machine has more, and sums of it stay far from overflowing.
#[inline(always)]
fn clamp(bytes: usize) -> u64 {
    (bytes as u64).min(1 << 48)
}

/// What one execution does to the declared memory.
#[derive(Clone, Copy, Default)]
pub(crate) struct HeapChange {
    pub state: i64,
    pub sent: u64,
    /// The memory of the executed event itself.
    freed: u64,
}

impl HeapChange {
    /// Call it before the handler.
    #[inline(always)]
    pub fn begin<M: Model>(model: &M, state: &M::State) -> Self {
        Self { state: -weigh_state(model, state).cast_signed(), sent: 0, freed: 0 }
    }

    /// Call it after.
    #[inline(always)]
    pub fn end<M: Model>(&mut self, model: &M, state: &M::State) {
        self.state += weigh_state(model, state).cast_signed();
    }

    #[inline(always)]
    pub fn send<M: Model>(&mut self, model: &M, event: &M::Event) {
        self.sent += weigh_event(model, event);
    }

    #[inline(always)]
    pub fn use_up<M: Model>(&mut self, model: &M, event: &M::Event) {
        self.freed = weigh_event(model, event);
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.state == 0 && self.sent == 0 && self.freed == 0
    }

    #[inline(always)]
    pub fn net(self) -> i64 {
        self.state + self.sent.cast_signed() - self.freed.cast_signed()
    }
}
