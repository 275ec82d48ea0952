//! `warpline verify`.

use clap::ArgMatches;
use serde_json::json;

use super::Job;
use crate::console::OutputFlags;
use crate::failure::{Failure, Fallible};
use crate::harness::parse;
use crate::signals::Signals;
use crate::table::{Table, count};
use crate::workload::Workload;
use crate::{SCHEMA_VERSION, ignored};

const ALL_ARE_TRIED: &str = "on verify, which tries them all";

pub(super) fn verify<W: Workload>(name: &'static str, matches: &ArgMatches) -> Fallible {
    let (job, output): (_, OutputFlags) = (Job::<W>::new(name, matches)?, parse(matches)?);
    let signals = Signals::listen()?;
    let unused = [("engine", ALL_ARE_TRIED), ("gvt", ALL_ARE_TRIED)];
    let warnings =
        ignored::warn_if_given(matches, job.workload.ignored_flags().into_iter().chain(unused));
    let mut json =
        json!({ "schema_version": SCHEMA_VERSION, "config": job.identity(), "warnings": warnings });
    let spinner = output.spinner("checking, then running every engine");
    let simulation = job.simulation().stop_handle(signals.stop.clone());
    let verdict = simulation.verify().map_err(Failure::from);
    spinner.finish_and_clear();
    signals.check()?;
    json["agree"] = json!(verdict.is_ok());
    json["error"] = json!(verdict.as_ref().err().map(ToString::to_string));
    let agreement = match verdict {
        Err(Failure::Run(reason)) if output.json => {
            return output.show(&json, String::new).and(Err(Failure::Run(reason)));
        }
        other => other?,
    };

    let mut table = Table::new(["engine", "GVT", "workers", "committed", "rolled back", "digest"]);
    let mut runs = Vec::new();
    for trial in &agreement.trials {
        let (engine, gvt, stats) =
            (trial.engine.to_string(), trial.gvt.map(|gvt| gvt.to_string()), &trial.stats);
        runs.push(json!({
            "engine": engine,
            "gvt": gvt,
            "threads": stats.workers.len(),
            "events_committed": stats.events_committed,
            "events_rolled_back": stats.events_rolled_back,
            "digest": stats.digest,
        }));
        let counts = [stats.workers.len() as u64, stats.events_committed, stats.events_rolled_back]
            .map(count);
        table.row(
            [engine, gvt.unwrap_or_default()]
                .into_iter()
                .chain(counts)
                .chain([stats.digest.to_string()]),
        );
    }
    json["events_checked"] = json!(agreement.events_checked);
    json["runs"] = json!(runs);
    output.show(&json, || {
        let checked = count(agreement.events_checked);
        format!("{checked} events had the same effect when undone and executed again.\n\n{table}\nAll engines agree.")
    })
}
