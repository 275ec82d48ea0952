//! A worker's running counts.

use std::iter::Sum;
use std::ops::{Add, Sub};

macro_rules! counters {
    ($($(#[$doc:meta])* $field:ident,)+) => {
        /// Counts since the start of the run. The difference of two is what happened in between.
        #[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
        #[derive(bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        pub(crate) struct Counters {
            $($(#[$doc])* pub $field: u64,)+
        }

        impl Add for Counters {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($field: self.$field.wrapping_add(other.$field),)+ }
            }
        }

        impl Sub for Counters {
            type Output = Self;

            fn sub(self, other: Self) -> Self {
                Self { $($field: self.$field.wrapping_sub(other.$field),)+ }
            }
        }
    };
}

counters! {
    executed,
    committed,
    rolled_back,
    /// Executions that saved what it takes to undo them.
    speculative,
    remote,
    cross_rank,
    /// Events sent by `init` and by committed events.
    created,
    /// Timers that committed events have cancelled.
    withdrawn,
    /// The heap memory that the model declares, as `init` and the committed events have left it. A worker
    /// frees events that others have sent, so only the sum over workers means anything.
    declared_bytes,
    /// The LPs' tables.
    table_bytes,
    primary_rollbacks,
    secondary_rollbacks,
    anti_messages,
    /// The sends of undone events, to any worker.
    cancelled,
    migrated,
    /// The values that executions have emitted for a listener.
    emitted,
    /// The ticks that were whole buckets, parts of buckets, or cut from sorted events. This and the next few
    /// counts let the tests show which paths they have covered.
    ticks_whole,
    ticks_split,
    ticks_sorted,
    /// The ticks that were grouped by LP.
    ticks_grouped,
    /// The passes that went on with a tick after a look at the mail.
    passes_resumed,
    /// The events that left a tick because their LP sent itself an earlier one, and because they had to wait.
    evicted,
    deferred,
    /// The cancelled timers that a tick has met.
    timers_skipped,
    /// The commits between two rounds.
    early_collections,
    /// What the executions have declared, if the plan counts it.
    work,
    /// The wrapping sum of the committed events' terms.
    digest,
    executing_nanos,
    /// The parts of that spent on saving states, and on undoing events.
    saving_nanos,
    restoring_nanos,
    /// Idle, throttled or in a GVT round.
    waiting_nanos,
}

impl Counters {
    /// Events that committed events have sent and that are not committed themselves. No engine
    /// could hold fewer. Workers collect at different moments, so in mid-run it is approximate.
    pub fn live_events(&self) -> u64 {
        self.created.saturating_sub(self.committed + self.withdrawn)
    }

    #[inline(always)]
    pub fn declare(&mut self, more_bytes: i64) {
        self.declared_bytes = self.declared_bytes.wrapping_add_signed(more_bytes);
    }

    /// The memory of the LPs and the live events, if this is the sum over workers.
    pub fn live_bytes(&self, inline_event_bytes: u64) -> u64 {
        let declared = self.declared_bytes.cast_signed().max(0).cast_unsigned();
        (self.table_bytes + declared)
            .saturating_add(self.live_events().saturating_mul(inline_event_bytes))
    }

    /// The time spent on executing events, without what it took to make them reversible.
    pub fn handling_nanos(&self) -> u64 {
        self.executing_nanos.saturating_sub(self.saving_nanos + self.restoring_nanos)
    }

    /// The share of executions that were not undone.
    pub fn survival(&self) -> f64 {
        (1.0 - self.rolled_back as f64 / self.executed.max(1) as f64).max(0.0)
    }
}

impl Sum for Counters {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Add::add)
    }
}
