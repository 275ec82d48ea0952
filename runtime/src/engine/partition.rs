//! One worker's share of the model: its LPs and their pending events.

use super::declared::{weigh_event, weigh_state};
use super::guard::guarded;
use super::lp::Lp;
use crate::error::{Error, Fault};
use crate::event::{Event, Key, Tag};
use crate::memory::growth;
use crate::metrics::Tally;
use crate::model::{Context, Model, Outbox, SendRules, Stream, Time};
use crate::pending::Pending;
use crate::placement::{Directory, cache};
use crate::round::Budget;
use crate::settings::{LvtProfile, Plan};

pub(crate) struct Partition<'a, M: Model, J = ()> {
    pub model: &'a M,
    pub directory: Directory<'a>,
    pub lps: Vec<Lp<M::State, J>>,
    pub pending: Pending<M::Event>,
    pub outbox: Outbox<M::Event>,
    pub tally: Tally,
    /// The time of the latest committed event.
    pub latest_commit: f64,
    /// The same for each LP, if rounds profile LPs. Otherwise empty.
    pub lp_commits: Vec<f64>,
    pub counts_work: bool,
    pub calls_hook: bool,
}

impl<'a, M: Model, J: Default> Partition<'a, M, J> {
    /// Allocates and initialises the worker's LPs. Events for other workers go to `export`.
    pub fn populate(
        model: &'a M,
        plan: &Plan,
        directory: Directory<'a>,
        budget: &Budget,
        mut export: impl FnMut(usize, Event<M::Event>),
    ) -> Result<Self, Error> {
        let event_bytes = size_of::<Event<M::Event>>() as u64;
        let most_sends =
            usize::try_from(plan.usable_memory().bytes() / event_bytes).unwrap_or(usize::MAX);
        // Events that `init` sends exist before any window opens, so they need no lookahead.
        let mut outbox =
            Outbox::new(SendRules { lp_count: plan.lp_count, lookahead: 0.0, most_sends });
        let (mut lps, mut tally) = (Vec::new(), Tally::default());

        let count = directory.members().count();
        tally.table_bytes = (count * size_of::<Lp<M::State, J>>()) as u64;
        let mut pending = Pending::new(tally.table_bytes as usize);
        growth::try_reserve_exact(&mut lps, count)?;
        cache::prefer_huge_pages(&mut lps);
        let mut claimed = tally.table_bytes;
        for id in directory.members() {
            let mut rng = Stream::new(plan.seed, id.0.into());
            let mut ctx = Context::new(id, Key::FIRST, &mut rng, &mut outbox);
            let state = guarded(|| model.init(&mut ctx)).map_err(|kind| Fault {
                lp: id,
                time: Time::ZERO,
                kind: *kind,
            })?;
            let first = ctx.first;
            tally.declared_bytes += weigh_state(model, &state);
            let mut lp = Lp { rng, sends: 0, executed: 0, latest: 0, state, journal: J::default() };
            lp.dispatch(id, first, &mut outbox, |key, to, payload| {
                tally.declared_bytes += weigh_event(model, &payload);
                let owner = directory.owner(to);
                let event = Event { key, to, tag: Tag::new(0, owner != directory.worker), payload };
                if event.tag.is_remote() { export(owner, event) } else { pending.push(event) }
            });
            tally.created += lp.sends;
            lps.push(lp);

            let used = tally.live_bytes(event_bytes);
            if used - claimed > 1 << 16 || lps.len() % 64 == 0 || lps.len() == count {
                budget.claim(used - std::mem::replace(&mut claimed, used))?;
            }
        }

        let outbox = Outbox::new(SendRules { lookahead: plan.lookahead, ..outbox.rules });
        let profiled = if plan.lvt_profile == LvtProfile::Lps { count } else { 0 };
        let lp_commits = growth::filled(0.0, profiled);
        Ok(Self {
            model,
            directory,
            lps,
            pending,
            outbox,
            tally,
            latest_commit: 0.0,
            lp_commits,
            counts_work: plan.counts_work(),
            calls_hook: !plan.is_pilot,
        })
    }
}

impl<'a, M: Model, J> Partition<'a, M, J> {
    /// Adds `commits` to the tally, and returns how many they are.
    #[inline]
    pub(super) fn account(&mut self, commits: Commits) -> u64 {
        self.tally.committed += commits.count;
        self.tally.declare(-commits.freed_bytes.cast_signed());
        self.tally.digest = self.tally.digest.wrapping_add(commits.digest);
        self.latest_commit = self.latest_commit.max(commits.latest);
        commits.count
    }
}

/// A series of commits, summed apart from the partition so that a loop can keep them in registers.
#[derive(Clone, Copy)]
pub(super) struct Commits {
    pub count: u64,
    digest: u64,
    latest: f64,
    /// The heap memory of their payloads.
    freed_bytes: u64,
    calls_hook: bool,
}

impl Commits {
    #[inline(always)]
    pub fn new<M: Model, J>(part: &Partition<M, J>) -> Self {
        Self { count: 0, digest: 0, latest: 0.0, freed_bytes: 0, calls_hook: part.calls_hook }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Makes `event` final. It was its LP's `ordinal`th.
    #[inline(always)]
    pub fn add<M: Model>(
        &mut self,
        model: &M,
        event: &Event<M::Event>,
        ordinal: u32,
    ) -> Result<(), Fault> {
        let (lp, time) = (event.to, event.key.time());
        self.count += 1;
        self.freed_bytes += weigh_event(model, &event.payload);
        self.digest = self.digest.wrapping_add(event.digest(ordinal));
        self.latest = if time > self.latest { time } else { self.latest };
        if !self.calls_hook {
            return Ok(());
        }
        let time = Time::new(time);
        guarded(|| model.commit(lp, time, &event.payload)).map_err(|kind| Fault {
            lp,
            time,
            kind: *kind,
        })
    }
}
