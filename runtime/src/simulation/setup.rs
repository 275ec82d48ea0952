//! The part of a simulation that does not depend on its model's types.

use std::time::Instant;

use crate::base::StopHandle;
use crate::cluster::Cluster;
use crate::error::Error;
use crate::event::Key;
use crate::model::{AnyModel, Audience};
use crate::outcome::{Listener, Warning};
use crate::plan::{Plan, Settings};
use crate::platform::Topology;
use crate::run::{Callbacks, Goal, Observer, Sink};
use crate::settings::Engine;

/// All that the user has given the builder, apart from the model.
#[derive(Clone, Default)]
pub(crate) struct Setup {
    pub settings: Settings,
    pub stop: StopHandle,
    pub listener: Listener,
    pub sink: Option<Sink>,
    pub cluster: Option<Cluster>,
}

impl Setup {
    /// Checks the settings against the `model` and the machine, and fills in the defaults.
    pub fn plan(&self, model: &dyn AnyModel) -> Result<Plan, Error> {
        let mut plan = match self.other_ranks() {
            Some(_) => {
                self.settings.plan_across_ranks(model, self.sink.as_ref().map(|it| it.order))
            }
            None => self.settings.plan(model, Topology::detect()),
        }?;
        plan.audience = self.audience();
        Ok(plan)
    }

    /// The plan for a [walk](super::walk), which is sequential, on the real machine, and has no listener.
    pub fn walk_plan(&self, model: &dyn AnyModel) -> Result<Plan, Error> {
        let mut walk = self.without_cluster();
        (walk.settings.engine, walk.settings.emulation, walk.sink) =
            (Some(Engine::Sequential), None, None);
        walk.plan(model)
    }

    /// The cluster, unless this process is its only rank.
    pub fn other_ranks(&self) -> Option<&Cluster> {
        self.cluster.as_ref().filter(|cluster| cluster.ranks() > 1)
    }

    /// The same setup for a run within this process.
    pub fn without_cluster(&self) -> Self {
        let mut alone = self.clone();
        (alone.settings.site, alone.cluster) = (None, None);
        alone
    }

    pub fn audience(&self) -> Audience {
        self.sink.as_ref().map_or(Audience::Nobody, |sink| sink.audience)
    }

    /// The goal of an advance, whose wall limit counts from now.
    pub fn goal(&self, until: Key, pauses: bool) -> Goal<'_> {
        let deadline = self.settings.wall_limit.and_then(|limit| Instant::now().checked_add(limit));
        Goal { until, stop: &self.stop, deadline, pause_at: None, pauses }
    }

    pub fn callbacks<'o>(&self, observer: Observer<'o>) -> Callbacks<'_, 'o> {
        Callbacks { observer, listener: &self.listener, sink: self.sink.as_ref() }
    }

    /// Tells the user the `warnings` of a plan whose run has been refused, since they may explain why.
    pub fn explain_refusal(&self, warnings: &[Warning]) {
        warnings.iter().for_each(|warning| self.listener.tell(warning));
    }
}
