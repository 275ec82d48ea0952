//! The memory that the run needs, and what that leaves for speculation.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::Error;
use crate::model::AnyModel;
use crate::outcome::Counters;
use crate::plan::Plan;
use crate::platform::Pressure;
use crate::settings::ByteSize;

/// An event counts once more in a batch for each this many that it sends.
pub(crate) const SENDS_PER_WORK: u64 = 8;

/// With none, a process that is near its limit and stays there would run one event a round.
const LEAST_SLACK: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Allowance {
    /// What each worker may spend on its history and on new events.
    pub bytes: u64,
    /// What one live event takes, without the heap memory that its payload owns.
    pub event_bytes: u64,
    /// The outputs that each worker may have which are not yet committed. It is at least 1.
    pub outputs: u64,
}

impl Allowance {
    /// What so many uncommitted `outputs` count as. A worker that has all it may have has spent its allowance.
    #[inline]
    pub fn price_of(self, outputs: u64) -> u64 {
        if outputs == 0 { 0 } else { (self.bytes / self.outputs + 1) * outputs.min(self.outputs) }
    }

    /// Events are only counted between batches, so one must not be able to use it all.
    pub fn longest_batch(self) -> u64 {
        (self.bytes / self.event_bytes / SENDS_PER_WORK).max(1)
    }
}

/// Memory that the run needs and may not have.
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

#[derive(Clone, Copy)]
pub(crate) struct MemoryStatus {
    /// What the LPs and live events leave.
    pub headroom: u64,
    pub shortfall: Option<Shortfall>,
}

pub(crate) struct Budget {
    limit: u64,
    /// On an emulated machine the host's memory may end a run, but never steers it.
    emulated_limit: Option<u64>,
    inline_event_bytes: u64,
    /// What set-up has taken so far, on all workers.
    claimed: AtomicU64,
    /// What the whole process may still grow by before speculation all but stops.
    slack: AtomicU64,
    /// Set once it has grown by more than the machine can bear.
    overload: OnceLock<Shortfall>,
}

impl Budget {
    /// Refuses at once a model whose declared size cannot fit, with `lp_bytes` for each LP.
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

    /// Takes in the state of the whole process.
    pub fn note(&self, Pressure { growth, bearable }: Pressure) {
        let slack = (bearable / 5 * 4).saturating_sub(growth).max(LEAST_SLACK);
        self.slack.store(slack, Ordering::Relaxed);
        if growth > bearable {
            let [needed, limit] = [growth, bearable].map(ByteSize::new);
            self.overload.get_or_init(|| Shortfall { needed, limit });
        }
    }

    /// Fails if so many `bytes` of LPs and events do not fit.
    pub fn check(&self, bytes: u64) -> Result<(), Shortfall> {
        let [needed, limit] = [bytes, self.limit].map(ByteSize::new);
        let shortfall = (needed > limit).then_some(Shortfall { needed, limit });
        shortfall.or(self.overload.get().copied()).map_or(Ok(()), Err)
    }

    /// Adds memory that set-up has taken on one worker.
    pub fn claim(&self, bytes: u64) -> Result<(), Shortfall> {
        self.check(self.claimed.fetch_add(bytes, Ordering::Relaxed) + bytes)
    }

    /// The memory of the LPs and live events, if `total` is the sum over all workers of the run.
    pub fn live_bytes(&self, total: &Counters) -> u64 {
        total.live_bytes(self.inline_event_bytes)
    }

    /// The error for a `shortfall`, which says what the memory holds. `total` is the sum over all workers.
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
        Error::from(shortfall).holding(format!(
            "The LPs take {lps}, {events} pending events take {pending}, and the heap memory that the model \
             declares for them is {heap}. {advice}"
        ))
    }

    pub(super) fn room(&self, live: u64) -> MemoryStatus {
        MemoryStatus { headroom: self.headroom(live), shortfall: self.check(live).err() }
    }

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

    pub(super) fn allowance(&self, room: MemoryStatus, workers: usize, outputs: u64) -> Allowance {
        // Half is kept back for the slack in vectors that grow by doubling.
        let bytes = room.headroom / 2 / workers as u64;
        Allowance { bytes, event_bytes: self.inline_event_bytes, outputs }
    }
}
