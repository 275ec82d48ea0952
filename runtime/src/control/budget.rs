//! Accounts for the memory that the run needs, and shares out the rest for speculation.
//!
//! The run *needs* the memory of its LPs and its live events, which no engine could do without. If
//! that exceeds the limit, the run fails with a [`Shortfall`]. What remains under the limit is the
//! *headroom*, from which each round gives every worker an [`Allowance`]. A worker that has spent
//! its allowance is held back, so speculation is not counted towards a shortfall.
//!
//! A model may also use memory that it does not declare. So the growth of the whole process is
//! measured as well, and can reduce the headroom or end the run.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::Error;
use crate::model::AnyModel;
use crate::outcome::Counters;
use crate::plan::Plan;
use crate::platform::Pressure;
use crate::settings::ByteSize;

/// An event counts as one more event of its batch for every `SENDS_PER_WORK` events that it sends.
/// This bounds the memory that one batch can take.
pub(crate) const SENDS_PER_WORK: u64 = 8;

/// The least value of `Budget::slack`, in bytes. With no slack at all, a process that stays near
/// its limit would execute only one event in each round.
const LEAST_SLACK: u64 = 1 << 20;

/// What each worker may spend before the next round.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Allowance {
    /// The memory that each worker may spend on its history and on new events.
    pub bytes: u64,
    /// The size of one live event, without the heap memory that its payload owns.
    pub event_bytes: u64,
    /// The number of uncommitted outputs that each worker may hold. It is at least 1.
    pub outputs: u64,
}

impl Allowance {
    /// The bytes of the allowance that this number of uncommitted `outputs` counts as. The price is
    /// set so that a worker with the most outputs allowed has spent its whole allowance.
    #[inline]
    pub fn price_of(self, outputs: u64) -> u64 {
        if outputs == 0 { 0 } else { (self.bytes / self.outputs + 1) * outputs.min(self.outputs) }
    }

    /// The most events in a batch. A worker checks its spending only between batches, so the sends
    /// of a single batch must fit in the allowance.
    pub fn longest_batch(self) -> u64 {
        (self.bytes / self.event_bytes / SENDS_PER_WORK).max(1)
    }
}

/// The run needs more memory than its limit allows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Shortfall {
    pub needed: ByteSize,
    pub limit: ByteSize,
}

impl From<Shortfall> for Error {
    fn from(Shortfall { needed, limit }: Shortfall) -> Self {
        Self::memory(needed, limit)
    }
}

/// The state of the run's memory at one round.
#[derive(Clone, Copy)]
pub(crate) struct MemoryStatus {
    /// The bytes that are left for speculation, after the LPs and the live events.
    pub headroom: u64,
    /// Set if the run has run out of memory.
    pub shortfall: Option<Shortfall>,
}

/// The memory limit of this rank, and what is known about the use of memory.
///
/// The atomics are plain numbers that publish no other data, so all accesses are Relaxed.
pub(crate) struct Budget {
    /// The most bytes that the LPs and the live events may take.
    limit: u64,
    /// The limit from which an emulated run works out its headroom. The host's memory may end an
    /// emulated run, but must not otherwise affect it.
    emulated_limit: Option<u64>,
    /// The size of one event, without the heap memory that its payload owns.
    inline_event_bytes: u64,
    /// The bytes that set-up has taken so far, on all workers together.
    claimed: AtomicU64,
    /// The bytes by which the whole process may still grow before speculation all but stops.
    slack: AtomicU64,
    /// Set once the process has grown by more than the machine can bear.
    overload: OnceLock<Shortfall>,
}

impl Budget {
    /// Creates the budget for a model whose LPs take `lp_bytes` each. Fails at once if the LPs and
    /// the events that the model declares cannot fit.
    pub fn new(model: &dyn AnyModel, plan: &Plan, lp_bytes: usize) -> Result<Self, Shortfall> {
        let inline_event_bytes = plan.event_bytes as u64;
        let lps = u64::from(plan.lp_count).saturating_mul(lp_bytes as u64) / plan.ranks as u64;
        let budget = Self {
            limit: plan.usable_memory().bytes(),
            emulated_limit: plan.emulation.map(|_| plan.memory_limit.bytes()),
            inline_event_bytes,
            claimed: AtomicU64::new(lps),
            slack: AtomicU64::new(plan.memory_plan.bearable().bytes()),
            overload: OnceLock::new(),
        };
        let events = model.declared_events().saturating_mul(inline_event_bytes) / plan.ranks as u64;
        budget.check(lps.saturating_add(events)).map(|()| budget)
    }

    /// Takes in a measurement of the whole process. Speculation is squeezed as the process nears
    /// 80% of the bearable growth, and the run fails once the process exceeds all of it.
    pub fn note_pressure(&self, Pressure { growth, bearable }: Pressure) {
        let slack = (bearable / 5 * 4).saturating_sub(growth).max(LEAST_SLACK);
        self.slack.store(slack, Ordering::Relaxed);
        if growth > bearable {
            let [needed, limit] = [growth, bearable].map(ByteSize::new);
            self.overload.get_or_init(|| Shortfall { needed, limit });
        }
    }

    /// Fails if LPs and events that take `bytes` do not fit, or if the process has grown too much.
    pub fn check(&self, bytes: u64) -> Result<(), Shortfall> {
        let [needed, limit] = [bytes, self.limit].map(ByteSize::new);
        let shortfall = (needed > limit).then_some(Shortfall { needed, limit });
        shortfall.or(self.overload.get().copied()).map_or(Ok(()), Err)
    }

    /// Adds `bytes` that set-up has taken on one worker, and fails if the total no longer fits.
    pub fn claim(&self, bytes: u64) -> Result<(), Shortfall> {
        self.check(self.claimed.fetch_add(bytes, Ordering::Relaxed) + bytes)
    }

    /// The memory of the LPs and live events, if `total` is the sum over all workers of the run.
    pub fn live_bytes(&self, total: &Counters) -> u64 {
        total.live_bytes(self.inline_event_bytes)
    }

    /// Turns a `shortfall` into an error that says what fills the memory, and what the user can do
    /// about it. `total` is the sum over all workers.
    pub fn explain(&self, shortfall: Shortfall, total: &Counters) -> Error {
        let (events, live) = (total.live_events(), self.live_bytes(total));
        let event_bytes = events.saturating_mul(self.inline_event_bytes);
        let heap_bytes = live.saturating_sub(total.table_bytes).saturating_sub(event_bytes);
        let advice = if shortfall.needed.bytes() / 2 > live {
            "The rest is memory that the model does not declare. Make the states or the events smaller, or give \
             the process more memory."
        } else if event_bytes > total.table_bytes.max(heap_bytes) {
            "Raise the limit, or check whether the model sends more events than it executes."
        } else if heap_bytes > total.table_bytes {
            "Raise the limit, or check whether the states or the events keep growing."
        } else {
            "Raise the limit, or use fewer LPs."
        };
        let [lps, pending, heap] = [total.table_bytes, event_bytes, heap_bytes].map(ByteSize::new);
        Error::from(shortfall).with_explanation(format!(
            "The LPs take {lps}, {events} pending events take {pending}, and the heap memory that the model \
             declares for them is {heap}. {advice}"
        ))
    }

    /// The state of memory when the LPs and the live events take `live` bytes.
    pub(super) fn room(&self, live: u64) -> MemoryStatus {
        MemoryStatus { headroom: self.headroom(live), shortfall: self.check(live).err() }
    }

    /// The bytes left for speculation when the LPs and the live events take `live` bytes.
    pub(super) fn headroom(&self, live: u64) -> u64 {
        match self.emulated_limit {
            Some(limit) => limit.saturating_sub(live),
            None => self.limit.saturating_sub(live).min(self.slack.load(Ordering::Relaxed)),
        }
    }

    /// The memory that would be copied if every LP and event moved to another worker.
    pub(super) fn movable_bytes(&self, total: &Counters) -> u64 {
        total.table_bytes + total.live_events().saturating_mul(self.inline_event_bytes)
    }

    /// Shares the headroom among the `workers`. Each may also hold this number of `outputs`.
    pub(super) fn allowance(&self, room: MemoryStatus, workers: usize, outputs: u64) -> Allowance {
        // Half is kept back for the unused capacity of vectors, which grow by doubling.
        let bytes = room.headroom / 2 / workers as u64;
        Allowance { bytes, event_bytes: self.inline_event_bytes, outputs }
    }
}
