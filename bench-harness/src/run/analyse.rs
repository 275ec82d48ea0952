//! `warpline verify` and `warpline predict`.

use serde_json::json;

use super::Job;
use crate::SCHEMA_VERSION;
use crate::console::OutputFlags;
use crate::failure::{Failure, Fallible};
use crate::signals::Signals;
use crate::table::{Table, count, number, percent};
use crate::workload::Workload;

pub(super) fn verify<W: Workload>(
    job: &Job<W>,
    output: OutputFlags,
    signals: &Signals,
) -> Fallible {
    let mut json = json!({ "schema_version": SCHEMA_VERSION, "config": job.identity() });
    let spinner = output.spinner("checking, then running every engine");
    let verdict =
        job.simulation().stop_handle(signals.stop.clone()).verify().map_err(Failure::from);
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

#[derive(clap::Args)]
#[command(next_help_heading = "Prediction")]
pub(super) struct PredictFlags {
    /// The numbers of workers to predict for
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', default_value = "2,8,64,256")]
    workers: Vec<usize>,
}

pub(super) fn predict<W: Workload>(
    job: &Job<W>,
    flags: &PredictFlags,
    output: OutputFlags,
    signals: &Signals,
) -> Fallible {
    let spinner = output.spinner("tracing the events");
    let predictions = job.simulation().stop_handle(signals.stop.clone()).predict(&flags.workers)?;
    spinner.finish_and_clear();
    signals.check()?;
    let json = json!({ "schema_version": SCHEMA_VERSION, "config": job.identity(), "predictions": predictions });
    output.show(&json, || {
        let mut table = Table::new(["workers", "remote", "load balance", "SYNC supersteps", "ASYNC supersteps", "speed-up bound", "in time order"]);
        for each in &predictions {
            table.row([
                each.workers.to_string(),
                percent(each.remote_share),
                percent(each.load_balance),
                count(each.sync_supersteps),
                count(each.async_supersteps),
                number(each.speedup_bound), number(each.speedup_bound_in_time_order),
            ]);
        }
        format!(
            "{}, {} events\n\n{table}\nThe speed-up is an upper bound, not a forecast: it takes all events to cost the\n\
             same, and messages, rollbacks and GVT to cost nothing. The last column is the bound\n\
             if each worker must execute its events in time order.",
            job.name,
            count(predictions.first().map_or(0, |first| first.events)),
        )
    })
}
