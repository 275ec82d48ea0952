//! Turns a simulation into a plan, and into a run that has not begun.

use std::any::type_name;
use std::time::Instant;

use super::builder::Simulation;
use crate::cluster::Across;
use crate::error::Error;
use crate::event::Key;
use crate::model::{Audience, Model, OutputOrder};
use crate::outcome::Warning;
use crate::plan::Plan;
use crate::platform::Topology;
use crate::run::{Caller, Cut, Goal, Observer, Run, RunOf};
use crate::settings::{Engine, Setting};
use crate::worker::{EveryEvent, RoundTrip, round_trip};

impl<'m, M: Model> Simulation<'m, M> {
    /// Checks the settings and resolves the defaults, as a run would, without running.
    ///
    /// # Errors
    /// [`Error::Invalid`], naming the setting.
    pub fn plan(&self) -> Result<Plan, Error> {
        let mut plan = self.settings.plan(self.model, Topology::detect())?;
        plan.audience = self.audience();
        if plan.ranks > 1
            && self.sink.as_ref().is_some_and(|sink| sink.order == OutputOrder::Global)
        {
            let instead = "each rank's listener gets the outputs of its own LPs, in the order of their events";
            plan.warnings.push(Warning::NotAcrossRanks { setting: Setting::OutputOrder, instead });
        }
        Ok(plan)
    }

    pub(crate) fn audience(&self) -> Audience {
        self.sink.as_ref().map_or(Audience::Nobody, |sink| sink.audience)
    }

    /// A run with no LPs yet, which starts at time 0 or goes on from a cut.
    pub(crate) fn new_run(&self, plan: Plan, from: Option<Cut>) -> Result<RunOf<'m, M>, Error> {
        let cut = from.map_or(Cut::at_start(plan.seed), |cut| cut.with_seed(self.settings.seed));
        let rolls_back = matches!(plan.engine, Engine::Optimistic | Engine::Breathing);
        let workers =
            self.undo.as_ref().filter(|_| rolls_back).map_or(self.copying, |undo| undo.workers);
        let across = self.across.clone().filter(|_| plan.ranks > 1);
        // They may explain a refusal, and otherwise come with the first stretch.
        let warnings = plan.warnings.clone();
        Run::new(self.model, plan, cut, workers, across)
            .inspect_err(|_| warnings.iter().for_each(|warning| self.listener.tell(warning)))
    }

    /// Its wall limit counts from now.
    pub(crate) fn goal(&self, until: Key, pauses: bool) -> Goal<'_> {
        let deadline = self.settings.wall_limit.and_then(|limit| Instant::now().checked_add(limit));
        Goal { until, stop: &self.stop, deadline, pause_at: None, pauses }
    }

    pub(crate) fn caller<'o>(&self, observer: Observer<'o>) -> Caller<'_, 'o> {
        Caller::new(observer, &self.listener, self.sink.as_ref())
    }

    pub(crate) fn round_trip(&self) -> RoundTrip<M> {
        self.undo.as_ref().map_or(round_trip::<M, EveryEvent>, |undo| undo.round_trip)
    }

    /// An empty run to go on from `cut` with, if this simulation can take over so many LPs there.
    pub(crate) fn continuation(
        &self,
        plan: Plan,
        cut: Cut,
        lp_count: u32,
    ) -> Result<RunOf<'m, M>, Error> {
        let (own, now) = (plan.lp_count, cut.position.time());
        if own != lp_count {
            let reason = format!("the run to go on from has {lp_count} LPs, and this model {own}");
            return Err(Error::invalid(Setting::Lps, reason));
        } else if plan.end < now {
            let reason =
                format!("the run has reached time {now}, so it cannot end at {}", plan.end);
            return Err(Error::invalid(Setting::End, reason));
        }
        self.new_run(plan, Some(cut))
    }

    pub(crate) fn copy_of(
        &self,
        source: &Run<M::State, M::Event>,
        plan: Plan,
    ) -> Result<RunOf<'m, M>, Error> {
        let mut run = self.continuation(plan, source.cut(), source.plan().lp_count)?;
        run.copy_from(source).map(|()| run)
    }

    /// The same within this process.
    pub(crate) fn alone(&self) -> Self {
        let mut alone = self.clone();
        (alone.settings.site, alone.across) = (None, None);
        alone
    }

    /// Has every rank `prepare` its run in this `call`, and refuses them all unless they are one.
    pub(crate) fn together(
        &self,
        call: &str,
        prepare: impl FnOnce() -> Result<RunOf<'m, M>, Error>,
    ) -> Result<RunOf<'m, M>, Error> {
        let Some(Across { cluster, .. }) = &self.across else { return prepare() };
        cluster.insist_on(call, &[])?;
        let run = cluster.agree(prepare())?;
        cluster.insist_on(call, &facts(run.plan(), run.cut(), type_name::<M>())).map(|()| run)
    }
}

/// What decides the result, or the steps that the ranks take together.
fn facts(plan: &Plan, cut: Cut, model: &str) -> [(&'static str, String); 13] {
    let start = format!(
        "time {} with digest {:016x}",
        cut.position.time(),
        cut.digest ^ cut.stream_seed ^ cut.seed
    );
    [
        ("model", model.to_owned()),
        ("number of LPs", plan.lp_count.to_string()),
        ("lookahead", plan.lookahead.to_string()),
        ("seed", plan.seed.to_string()),
        ("start", start),
        ("end", plan.end.to_string()),
        ("engine", plan.engine.to_string()),
        ("threads", plan.threads.to_string()),
        ("gvt", plan.gvt.to_string()),
        ("gvt-interval", plan.gvt_interval.to_string()),
        ("efficiency-threshold", plan.efficiency_threshold.to_string()),
        ("throttle and lvt-profile", format!("{} and {}", plan.throttle, plan.lvt_profile)),
        ("mapping", plan.mapping.to_string()),
    ]
}
