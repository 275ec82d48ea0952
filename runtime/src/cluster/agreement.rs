//! Makes sure that all ranks run the same simulation, and that all learn how each advance has ended.
//!
//! Ranks that differed would hang or give a wrong result in silence. So before each call that they make
//! together, they compare whatever could differ, and fail with its name.

use super::collective::Cluster;
use crate::base::Cause;
use crate::error::Error;
use crate::outcome::Warning;
use crate::plan::{Cut, Plan};
use crate::platform::memory;
use crate::settings::Setting;
use crate::worker::AdvanceEnd;

/// How an advance has ended on all ranks together.
pub(crate) struct CombinedEnd {
    pub end: AdvanceEnd,
    /// The warnings of other ranks that this rank has not had yet.
    pub new_warnings: Vec<Warning>,
    /// The sum of the other ranks' peak memory.
    pub others_memory: u64,
}

impl Cluster {
    /// Refuses ranks that have not all prepared the same run of the same `model` in this `call`.
    pub(crate) fn insist_on_same_plan(
        &self,
        call: &str,
        plan: &Plan,
        cut: Cut,
        model: &str,
    ) -> Result<(), Error> {
        self.insist_on(call, &facts(plan, cut, model))
    }

    /// Refuses ranks that do not all make this `call` on a run that stands at the same `cut`, with the same hash
    /// of its `injections` and the same further `facts`.
    pub(crate) fn insist_on_same_run(
        &self,
        call: &str,
        cut: Cut,
        injections: u64,
        facts: &[(&str, String)],
    ) -> Result<(), Error> {
        let Cut { position, seed, digest, injected, .. } = cut;
        let own = [
            (
                "paused run",
                format!("time {}, seed {seed} and digest {digest:016x}", position.time()),
            ),
            ("count of injected events", injected.to_string()),
            ("injected events' times, LPs or priorities", format!("checksum {injections:016x}")),
        ];
        self.insist_on(call, &[&own[..], facts].concat())
    }

    /// Tells every rank how the advance has ended on this one, which has had these `warnings` so far.
    pub(crate) fn combine_ends(
        &self,
        own: AdvanceEnd,
        warnings: &[Warning],
    ) -> Result<CombinedEnd, Error> {
        let (mut own_texts, mut heard) = (Vec::new(), Vec::new());
        for warning in warnings {
            heard.push(match warning {
                Warning::OnRank { text, .. } => text.clone(),
                own => own_texts.push_mut(own.to_string()).clone(),
            });
        }
        let all = self.all_gather(&(own, own_texts, memory::peak_resident()))?;
        let mut sum = AdvanceEnd { failure: None, workers: Vec::new(), stop_cause: Cause::Pause };
        let (mut new_warnings, mut others_memory) = (Vec::new(), 0);
        for (rank, (end, texts, memory)) in all.into_iter().enumerate() {
            sum.failure = sum.failure.into_iter().chain(end.failure).reduce(Error::or_earlier);
            sum.workers.extend(end.workers);
            sum.stop_cause = sum.stop_cause.max(end.stop_cause);
            others_memory += memory.filter(|_| rank != self.rank()).unwrap_or(0);
            for text in texts {
                if !heard.contains(&text) {
                    new_warnings.push(Warning::OnRank { rank, text: heard.push_mut(text).clone() });
                }
            }
        }
        Ok(CombinedEnd { end: sum, new_warnings, others_memory })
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

/// The error for a copy of a run whose LPs would have to change ranks.
pub(crate) fn scattered() -> Error {
    let reason = "a copy of a run across ranks must keep each LP on its rank; go through a checkpoint instead";
    Error::invalid(Setting::Mpi, reason)
}
