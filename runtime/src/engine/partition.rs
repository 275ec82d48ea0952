//! One worker's share of the model: its LPs and their pending events.

use super::declared::{weigh_event, weigh_state};
use super::effects::Effects;
use super::guard::guarded;
use super::lp::Lp;
use super::timers::{Phase, handle_of};
use crate::error::{Error, Fault};
use crate::event::{Event, Key, Tag};
use crate::memory::growth;
use crate::metrics::Tally;
use crate::model::{Context, Model, Outbox, SendRules, Stream, Time};
use crate::pending::Pending;
use crate::placement::{Directory, cache};
use crate::plan::Plan;
use crate::round::Budget;
use crate::settings::LvtProfile;

pub(crate) struct Partition<'a, M: Model, J = ()> {
    pub model: &'a M,
    pub directory: Directory<'a>,
    pub lps: Vec<Lp<M::State, J>>,
    pub pending: Pending<M::Event>,
    pub outbox: Outbox<M::Event>,
    pub effects: Effects<M::Event>,
    pub tally: Tally,
    /// The time of the latest committed event.
    pub latest_commit: f64,
    /// The same for each LP, if rounds profile LPs. Otherwise empty.
    pub lp_commits: Vec<f64>,
    pub counts_work: bool,
    pub calls_hook: bool,
}

impl<'a, M: Model, J: Default> Partition<'a, M, J> {
    /// Allocates the table for the worker's LPs, which are still to come.
    pub fn empty(model: &'a M, plan: &Plan, directory: Directory<'a>) -> Result<Self, Error> {
        let most_sends = plan.usable_memory().bytes() / size_of::<Event<M::Event>>() as u64;
        let rules = SendRules {
            lp_count: plan.lp_count,
            lookahead: plan.lookahead,
            most_sends: usize::try_from(most_sends).unwrap_or(usize::MAX),
            stream_seed: plan.stream_seed,
            audience: plan.audience,
        };
        let (mut lps, count) = (Vec::new(), directory.members().count());
        let table_bytes = count * size_of::<Lp<M::State, J>>();
        let pending = Pending::new(table_bytes);
        growth::try_reserve_exact(&mut lps, count)?;
        cache::prefer_huge_pages(&mut lps);
        let profiled = if plan.lvt_profile == LvtProfile::Lps { count } else { 0 };
        Ok(Self {
            model,
            directory,
            lps,
            pending,
            outbox: Outbox::new(rules),
            effects: Effects::new(),
            tally: Tally { table_bytes: table_bytes as u64, ..Tally::default() },
            latest_commit: 0.0,
            lp_commits: growth::filled(0.0, profiled),
            counts_work: plan.counts_work(),
            calls_hook: !plan.is_pilot,
        })
    }

    /// Allocates and initialises the worker's LPs. Events for other workers go to `export`.
    pub fn populate(
        model: &'a M,
        plan: &Plan,
        directory: Directory<'a>,
        budget: &Budget,
        mut export: impl FnMut(usize, Event<M::Event>),
    ) -> Result<Self, Error> {
        let mut part = Self::empty(model, plan, directory)?;
        let Self { lps, pending, outbox, effects, tally, .. } = &mut part;
        // Events that `init` sends exist before any window opens, so they need no lookahead.
        let outbox = &mut Outbox::new(SendRules { lookahead: 0.0, ..outbox.rules });
        let (mut claimed, mut members) = (tally.table_bytes, directory.members().peekable());
        while let Some(id) = members.next() {
            let fault = |kind| Fault { lp: id, time: Time::ZERO, kind };
            let mut rng = Stream::new(plan.seed, id.0.into());
            let mut ctx = Context::new(id, Key::FIRST, 0, &mut rng, outbox);
            let state = guarded(|| model.init(&mut ctx)).map_err(|kind| fault(*kind))?;
            let first = ctx.first;
            if !outbox.requests.is_empty() {
                // Outputs go by this key: before every event, and by LP.
                effects.grant(Key::new(0.0, 0, i8::MIN, id, 0), id, 0, outbox).map_err(fault)?;
                effects.commit(model, tally, Key::NEVER);
            }
            tally.declared_bytes += weigh_state(model, &state);
            let mut lp = Lp { rng, sends: 0, executed: 0, latest: 0, state, journal: J::default() };
            lp.dispatch(model, id, first, outbox, |key, to, payload| {
                tally.declared_bytes += weigh_event(model, &payload);
                let owner = directory.owner(to);
                let event = Event { key, to, tag: Tag::new(0, owner != directory.worker), payload };
                if event.tag.is_remote() { export(owner, event) } else { pending.push(event) }
            });
            tally.created += lp.sends;
            lps.push(lp);

            let used = tally.live_bytes(size_of::<Event<M::Event>>() as u64);
            if used - claimed > 1 << 16 || lps.len() % 64 == 0 || members.peek().is_none() {
                budget.claim(used - std::mem::replace(&mut claimed, used))?;
            }
        }
        Ok(part)
    }

    /// Takes in the next of its LPs, which comes from another run. Returns the memory that it declares.
    pub fn adopt_lp(&mut self, lp: Lp<M::State>) -> u64 {
        let Lp { rng, sends, executed, latest, state, journal: () } = lp;
        let bytes = weigh_state(self.model, &state);
        self.tally.declare(bytes.cast_signed());
        self.lps.push(Lp { rng, sends, executed, latest, state, journal: J::default() });
        bytes
    }
}

impl<'a, M: Model, J> Partition<'a, M, J> {
    /// Takes in an event from outside the run. Returns its memory.
    pub fn adopt_event(&mut self, event: Event<M::Event>, is_timer: bool) -> u64 {
        let bytes = weigh_event(self.model, &event.payload);
        self.tally.declare(bytes.cast_signed());
        self.tally.created += 1;
        if is_timer {
            self.effects.timers.insert(handle_of(&event), Phase::Armed);
        }
        self.pending.push(event);
        bytes + size_of::<Event<M::Event>>() as u64
    }

    /// Takes over from a run whose latest event had this time, and which is to `halt` there.
    pub fn inherit(&mut self, latest_commit: f64, halt: Key) {
        self.latest_commit = latest_commit;
        self.lp_commits.fill(latest_commit);
        self.effects.halts.inherit(halt);
    }

    /// The same partition, on other borrows.
    pub fn rebind<'b>(self, model: &'b M, directory: Directory<'b>) -> Partition<'b, M, J> {
        Partition {
            model,
            directory,
            lps: self.lps,
            pending: self.pending,
            outbox: self.outbox,
            effects: self.effects,
            tally: self.tally,
            latest_commit: self.latest_commit,
            lp_commits: self.lp_commits,
            counts_work: self.counts_work,
            calls_hook: self.calls_hook,
        }
    }

    /// Adds `commits` to the tally, and returns how many they are.
    #[inline]
    pub(super) fn account(&mut self, commits: Commits) -> u64 {
        self.tally.committed += commits.count;
        self.tally.declare(-commits.freed_bytes.cast_signed());
        self.tally.digest = self.tally.digest.wrapping_add(commits.digest);
        self.latest_commit = self.latest_commit.max(f64::from_bits(commits.latest));
        commits.count
    }
}

/// A series of commits, summed apart from the partition so that a loop can keep them in registers.
#[derive(Clone, Copy)]
pub(super) struct Commits {
    pub count: u64,
    digest: u64,
    /// The bits of the latest time. The caller keeps it, since only that knows whether they come in order.
    pub latest: u64,
    /// The heap memory of their payloads.
    freed_bytes: u64,
    calls_hook: bool,
}

impl Commits {
    #[inline(always)]
    pub fn new<M: Model, J>(part: &Partition<M, J>) -> Self {
        Self { count: 0, digest: 0, latest: 0, freed_bytes: 0, calls_hook: part.calls_hook }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Makes `event` final. It was its LP's `ordinal`th.
    #[inline(always)]
    pub fn add<M: Model, P>(
        &mut self,
        model: &M,
        event: &Event<P>,
        payload: &M::Event,
        ordinal: u32,
    ) -> Result<(), Fault> {
        let (lp, time) = (event.to, event.key.time());
        self.count += 1;
        self.freed_bytes += weigh_event(model, payload);
        self.digest = self.digest.wrapping_add(event.digest(ordinal));
        if !self.calls_hook {
            return Ok(());
        }
        let time = Time::new(time);
        guarded(move || model.commit(lp, time, payload)).map_err(|kind| Fault {
            lp,
            time,
            kind: *kind,
        })
    }
}
