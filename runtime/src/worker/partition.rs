//! One worker's share of the model: its LPs and their pending events.

use super::declared::{weigh_event, weigh_state};
use super::effects::{Effects, Execution};
use super::guard::guarded;
use super::lp::Lp;
use super::timers::handle_of;
use crate::base::{LpId, Time};
use crate::control::Budget;
use crate::error::{Error, Fault};
use crate::event::{Event, Key};
use crate::mapping::Directory;
use crate::model::{Context, Model, Outbox, SendRules, Stream};
use crate::outcome::Counters;
use crate::pending::Pending;
use crate::plan::{Cut, Plan};
use crate::platform::cache;
use crate::platform::memory::growth;
use crate::settings::{Engine, LvtProfile};

pub(crate) struct Partition<'a, M: Model, J = ()> {
    pub model: &'a M,
    pub directory: Directory,
    pub lps: Vec<Lp<M::State, J>>,
    pub pending: Pending<M::Event>,
    pub outbox: Outbox<M::Event>,
    pub effects: Effects<M::Event>,
    pub counters: Counters,
    /// The time of the latest committed event.
    pub latest_commit: f64,
    /// The same for each LP, if rounds profile LPs. Otherwise empty.
    pub lp_commits: Vec<f64>,
    pub counts_work: bool,
    pub calls_hook: bool,
}

impl<'a, M: Model, J: Default> Partition<'a, M, J> {
    /// Allocates the table for the worker's LPs, which are still to come, in a run that starts from `cut`.
    pub fn new(model: &'a M, plan: &Plan, cut: Cut, directory: Directory) -> Result<Self, Error> {
        let most_sends = plan.usable_memory().bytes() / size_of::<Event<M::Event>>() as u64;
        let rules = SendRules {
            lp_count: plan.lp_count,
            lookahead: plan.lookahead,
            most_sends: usize::try_from(most_sends).unwrap_or(usize::MAX),
            stream_seed: cut.stream_seed,
            audience: plan.audience,
        };
        let (mut lps, count) = (Vec::new(), directory.member_count());
        let table_bytes = count * size_of::<Lp<M::State, J>>();
        let mut pending = Pending::new(table_bytes);
        if plan.engine != Engine::Sequential {
            // The size of ticks is not known yet, but this keeps the first fit from being one for sorting.
            pending.take_by_ticks(1.0);
        }
        growth::try_reserve_exact(&mut lps, count)?;
        cache::prefer_huge_pages(&mut lps);
        let profiled = if plan.lvt_profile == LvtProfile::Lps { count } else { 0 };
        let mut effects = Effects::new();
        effects.halts.inherit(cut.halt);
        Ok(Self {
            model,
            directory,
            lps,
            pending,
            outbox: Outbox::new(rules),
            effects,
            counters: Counters { table_bytes: table_bytes as u64, ..Counters::default() },
            latest_commit: cut.latest,
            lp_commits: growth::filled(cut.latest, profiled),
            counts_work: plan.counts_work(),
            calls_hook: !plan.is_pilot,
        })
    }

    /// Calls the model's `init` for each of the worker's LPs. Events for other workers go to `export`.
    #[inline(never)]
    pub fn populate(
        &mut self,
        plan: &Plan,
        budget: &Budget,
        export: &mut dyn FnMut(usize, Event<M::Event>),
    ) -> Result<(), Error> {
        let Self { model, directory, lps, pending, outbox, effects, counters, .. } = self;
        let model = *model;
        // Events that `init` sends exist before any window opens, so they need no lookahead.
        let outbox = &mut Outbox::new(SendRules { lookahead: 0.0, ..outbox.rules });
        let (mut claimed, mut members) = (counters.table_bytes, directory.members().peekable());
        while let Some(id) = members.next() {
            let fault = |kind| Fault::new(id, Time::ZERO, kind);
            let mut rng = Stream::new(plan.seed, id.0.into());
            let mut ctx = Context::new(id, Key::FIRST, 0, &mut rng, outbox);
            let state = guarded(|| model.init(&mut ctx)).map_err(|kind| fault(*kind))?;
            let first = ctx.first;
            if !outbox.requests.is_empty() {
                // Outputs go by this key: before every event, and by LP.
                let key = Key::new(0.0, 0, i8::MIN, id, 0);
                effects.grant(key, id, Execution::IN_ORDER, outbox, counters).map_err(fault)?;
                effects.commit_outputs(Key::NEVER);
            }
            counters.declared_bytes += weigh_state(model, &state);
            let mut lp = Lp { rng, sends: 0, executed: 0, latest: 0, state, journal: J::default() };
            lp.dispatch(model, id, first, outbox, |mut event| {
                counters.declared_bytes += weigh_event(model, &event.payload);
                let owner = directory.owner(event.to);
                event.tag = event.tag.remote_if(owner != directory.worker);
                if event.tag.is_remote() { export(owner, event) } else { pending.push(event) }
            });
            counters.created += lp.sends;
            lps.push(lp);

            let used = counters.live_bytes(size_of::<Event<M::Event>>() as u64);
            if used - claimed > 1 << 16 || lps.len() % 64 == 0 || members.peek().is_none() {
                budget.claim(used - std::mem::replace(&mut claimed, used))?;
            }
        }
        Ok(())
    }

    /// Takes in the next of its LPs, which comes from another run. Returns the memory that it declares.
    pub fn adopt_lp(&mut self, lp: Lp<M::State>) -> u64 {
        let Lp { rng, sends, executed, latest, state, journal: () } = lp;
        let bytes = weigh_state(self.model, &state);
        self.counters.declare(bytes.cast_signed());
        self.lps.push(Lp { rng, sends, executed, latest, state, journal: J::default() });
        bytes
    }
}

impl<'a, M: Model, J> Partition<'a, M, J> {
    /// Takes in an event from outside the run. Returns its memory.
    #[inline(never)]
    pub fn adopt_event(&mut self, event: Event<M::Event>) -> u64 {
        let bytes = weigh_event(self.model, &event.payload);
        self.counters.declare(bytes.cast_signed());
        self.counters.created += 1;
        if event.tag.is_timer() {
            self.effects.timers.arm(handle_of(&event));
        }
        self.pending.push(event);
        bytes + size_of::<Event<M::Event>>() as u64
    }
}

/// Calls the model's commit hook for an event of `lp` at `time`.
#[inline(always)]
pub(crate) fn call_commit_hook<M: Model>(
    model: &M,
    lp: LpId,
    time: f64,
    payload: &M::Event,
) -> Result<(), Fault> {
    let time = Time::new(time);
    guarded(move || model.commit(lp, time, payload)).map_err(|kind| Fault::new(lp, time, *kind))
}
