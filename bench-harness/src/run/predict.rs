//! `warpline predict` traces a model's events, and works out how well they could run on other
//! numbers of workers.
//!
//! One trace normally serves every number of workers. If the model's size depends on the number of
//! threads and `--threads` does not fix it, the model is built and traced once for each number.

use clap::ArgMatches;
use serde_json::{Map, Value, json};
use warpline::{Model, Prediction};

use super::flags::{EngineFlags, NEWER_FLAGS};
use super::job::Job;
use crate::args::parse;
use crate::console::{self, OutputFlags};
use crate::failure::Fallible;
use crate::signals::Signals;
use crate::table::{Table, count, number, percent};
use crate::workload::Workload;
use crate::{SCHEMA_VERSION, ignored};

const ON_PREDICT: &str = "on predict";

#[derive(clap::Args)]
#[command(next_help_heading = "Prediction")]
pub(super) struct PredictFlags {
    /// The numbers of workers to predict for
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', default_value = "2,8,64,256")]
    workers: Vec<usize>,
}

/// A prediction, and the number of LPs in the model that it was made for.
type SizedPrediction = (Prediction, usize);

pub(super) fn predict<W: Workload>(name: &'static str, matches: &ArgMatches) -> Fallible {
    let (PredictFlags { workers }, output): (_, OutputFlags) = (parse(matches)?, parse(matches)?);
    let flags = EngineFlags::read(matches)?;
    // To learn whether the model depends on the thread count, build it for one other count too.
    let other = workers.iter().copied().filter(|&count| count != flags.most_threads(None)).max();
    let (job, scales) =
        Job::<W>::new_and_compare(name, matches, other.or(Some(flags.most_threads(None) + 1)))?;
    let signals = Signals::listen()?;

    let sets_size = scales && flags.thread_count().is_some();
    let unused = EngineFlags::SCHEME_FLAGS.into_iter().chain((!sets_size).then_some("threads"));
    let mut warnings = ignored::warn_if_given(
        matches,
        job.workload.ignored_flags().into_iter().chain(unused.map(|flag| (flag, ON_PREDICT))),
    );
    for (flag, _) in NEWER_FLAGS.into_iter().filter(|(_, id)| ignored::is_given(matches, id)) {
        console::warn(warnings.push_mut(ignored::warning((flag, ON_PREDICT))));
    }

    let spinner = output.spinner("tracing the events");
    let trace = |job: Job<W>,
                 workers: &[usize]|
     -> Fallible<(Map<String, Value>, Vec<SizedPrediction>)> {
        let predictions = job.simulation().stop_handle(signals.stop.clone()).predict(workers)?;
        signals.check()?;
        Ok((
            job.identity(),
            predictions.into_iter().map(|each| (each, job.model.lp_count())).collect(),
        ))
    };
    // A count of 0 takes the second branch, so that the error is the library's and not the model's.
    let passes = if scales && !sets_size && !workers.contains(&0) {
        drop(job);
        workers
            .iter()
            .map(|&count| trace(Job::sized(name, matches, count)?, &[count]))
            .collect::<Fallible<_>>()?
    } else {
        vec![trace(job, &workers)?]
    };
    spinner.finish_and_clear();

    // The output has one `config`, so a flag whose value differs between the passes becomes null.
    let mut config = passes[0].0.clone();
    for (key, value) in &mut config {
        if passes.iter().any(|(other, _)| other.get(key) != Some(value)) {
            *value = Value::Null;
        }
    }
    let predictions: Vec<SizedPrediction> =
        passes.into_iter().flat_map(|(_, predictions)| predictions).collect();
    let objects = predictions.iter().map(|(prediction, lps)| {
        let mut object = json!(prediction);
        object["lps"] = json!(lps);
        object
    });
    let objects: Value = objects.collect();
    let json = json!({ "schema_version": SCHEMA_VERSION, "config": config, "predictions": objects, "warnings": warnings });
    output.show(&json, || text(name, &predictions))
}

fn text(name: &str, predictions: &[SizedPrediction]) -> String {
    let mut table = Table::new([
        "workers",
        "LPs",
        "events",
        "remote",
        "load balance",
        "SYNC supersteps",
        "ASYNC supersteps",
        "speed-up bound",
        "in time order",
    ]);
    for (each, lps) in predictions {
        table.row([
            each.workers.to_string(),
            count(*lps as u64),
            count(each.events),
            percent(each.remote_share),
            percent(each.load_balance),
            count(each.sync_supersteps),
            count(each.async_supersteps),
            number(each.speedup_bound),
            number(each.speedup_bound_in_time_order),
        ]);
    }
    format!(
        "{name}\n\n{table}\nThe speed-up is an upper bound, not a forecast: it weighs events only by the work\n\
         that the model declares, and takes messages, rollbacks and GVT to cost nothing. The last\n\
         column is the bound if each worker must execute its events in time order."
    )
}
