//! This benchmark produces the headline table of the performance documentation, with a row for each
//! model. Pass the names of rows as arguments to run only those rows.
//!
//! Each model runs in up to four ways: on a plain loop over a binary heap, which is the baseline;
//! on the sequential engine; with the default settings, which tune themselves; and on two
//! optimistic workers. The first column is the sequential engine's rate in millions of events a
//! second. The other columns are ratios of event rates. Every figure is a median over the repeats.

mod circuit;
mod heap;
mod network;
mod phold;
mod worst_cases;

use std::error::Error;

use warpline::{Engine, Model, Simulation};
use warpline_models::pcs::{Pcs, PcsConfig};
use warpline_models::phold::{Phold, PholdConfig};
use warpline_models::queueing::{Queueing, QueueingConfig};

use circuit::Adders;
use heap::{AsModel, Rules};
use network::Mesh;
use worst_cases::{Log, Memory, Server, Table, Token};

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

const REPEATS: usize = 5;

/// Measures and prints rows of the table. It holds the names of the rows that were asked for, and
/// an empty list means all rows.
struct RowPrinter(Vec<String>);

impl RowPrinter {
    /// Measures `model` up to virtual time `end` and prints its row, if the row was asked for.
    /// `heap` runs the baseline, if the model has one, and returns its events per second.
    fn add<M: Model>(
        &self,
        name: &str,
        model: &M,
        end: f64,
        heap: Option<&dyn Fn() -> f64>,
    ) -> Fallible {
        if !(self.0.is_empty() || self.0.iter().any(|wanted| wanted == name)) {
            return Ok(());
        }
        let default = Simulation::new(model).end(end);
        let ways =
            [default.clone().engine(Engine::Sequential), default.clone(), default.threads(2)];
        // Each ratio is taken between runs of the same repeat, which cancels slow changes in the
        // machine's speed.
        let mut columns: [Vec<f64>; 5] = Default::default();
        for _ in 0..REPEATS {
            let plain = heap.map_or(f64::NAN, |heap| heap());
            let runs = ways.iter().map(|way| Ok(way.run()?.stats)).collect::<Fallible<Vec<_>>>()?;
            if runs.iter().any(|run| run.digest != runs[0].digest) {
                return Err(format!("the engines disagree on {name}").into());
            }
            let [one, tuned, two] = [0, 1, 2].map(|way| runs[way].event_rate.unwrap_or(f64::NAN));
            let figures = [one / 1e6, one / plain, two / plain, tuned / one, two / one];
            columns.iter_mut().zip(figures).for_each(|(column, figure)| column.push(figure));
        }
        print!("{name:12}");
        for mut column in columns {
            match *column.select_nth_unstable_by(REPEATS / 2, f64::total_cmp).1 {
                median if median.is_nan() => print!("{:12}", ""),
                median => print!("{median:12.2}"),
            }
        }
        println!();
        Ok(())
    }

    /// Adds a row for the built-in PHOLD model, with the textbook PHOLD loop as its baseline.
    fn add_phold(&self, name: &str, shape: phold::Shape) -> Fallible {
        let mut config = PholdConfig::default();
        (config.lps, config.start_events) = (shape.lps, shape.start_events);
        (config.remote, config.lookahead) = (shape.remote, shape.lookahead);
        self.add(name, &Phold::new(config)?, shape.end, Some(&|| shape.plain_rate()))
    }

    /// Adds a row for a model written as [`Rules`], with the same rules on a heap as its baseline.
    fn add_rules<R: Rules>(&self, name: &str, rules: R, end: f64) -> Fallible {
        let model = AsModel(rules);
        self.add(name, &model, end, Some(&|| heap::rate(&model.0, end)))
    }
}

fn main() -> Fallible {
    let rows = RowPrinter(std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect());
    println!("{:24}{:^24}{:^24}", "", "over a heap loop", "over sequential");
    println!(
        "{:12}{:>12}{:>12}{:>12}{:>12}{:>12}",
        "model", "seq. M/s", "sequential", "2 workers", "default", "2 workers"
    );

    let shape = |lps, start_events, remote, lookahead, end| phold::Shape {
        lps,
        start_events,
        remote,
        lookahead,
        end,
    };
    rows.add_phold("small", shape(256, 1, 0.25, 0.1, 40_000.0))?;
    rows.add_phold("chatty", shape(256, 1, 0.9, 0.0, 40_000.0))?;
    rows.add_phold("medium", shape(8192, 1, 0.25, 0.0, 1200.0))?;
    rows.add_phold("wide", shape(16_384, 16, 0.1, 0.1, 30.0))?;
    rows.add_phold("huge", shape(1 << 20, 1, 0.25, 0.1, 6.0))?;
    rows.add_phold("tiny", shape(16, 1, 0.25, 0.1, 400_000.0))?;

    let mut pcs = PcsConfig::default();
    pcs.move_call_mean = 1000.0;
    // The personal communication service (PCS) model has no plain loop, so its baseline is a PHOLD
    // with the same numbers of logical processes and pending events.
    let as_many_events = shape(256, 16, 0.1, 0.0, 2000.0);
    rows.add("pcs", &Pcs::new(pcs)?, 500_000.0, Some(&|| as_many_events.plain_rate()))?;
    rows.add("queueing", &Queueing::new(QueueingConfig::default())?, 6000.0, None)?;

    rows.add_rules("circuit", Adders { copies: 1 }, 150_000.0)?;
    rows.add_rules("circuits", Adders { copies: 16 }, 10_000.0)?;
    rows.add_rules("network", Mesh { side: 16 }, 3000.0)?;
    rows.add_rules("log", Log, 20_000.0)?;
    rows.add_rules("table", Table { lookahead: 0.1 }, 2000.0)?;
    rows.add_rules("table-blind", Table { lookahead: 0.0 }, 2000.0)?;
    rows.add_rules("big-state", Memory, 200_000.0)?;
    rows.add_rules("server", Server, 2000.0)?;
    rows.add_rules("token", Token, 4e6)
}
