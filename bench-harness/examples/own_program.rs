//! A model of one's own, with the same commands, flags and files as the built-in ones:
//!
//! ```text
//! own_program run walkers --sites 500 --threads 2 --out run
//! own_program report run
//! ```

use serde_json::{Value, json};
use warpline::{Context, LpId, Model, Stats};
use warpline_bench::{BuildError, Harness, Scale, Workload};

/// Random walkers on a ring
#[derive(Clone, clap::Args, serde::Serialize)]
struct Walkers {
    /// Sites on the ring, each with one walker to begin with
    #[arg(long, default_value_t = 1000)]
    sites: usize,
}

impl Model for Walkers {
    /// Each LP is a site, and its state is the number of visits that the site has had.
    type State = u64;
    /// An event is a walker arriving at a site, and carries no data.
    type Event = ();

    fn lp_count(&self) -> usize {
        self.sites
    }

    fn init(&self, ctx: &mut Context<()>) -> u64 {
        ctx.send(ctx.lp(), 0.0, ());
        0
    }

    fn handle(&self, visits: &mut u64, _: &(), ctx: &mut Context<()>) {
        *visits += 1;
        let step = if ctx.uniform() < 0.5 { 1 } else { self.sites - 1 };
        let delay = ctx.exponential(1.0);
        ctx.send(LpId::new((ctx.lp().index() + step) % self.sites), delay, ());
    }
}

impl Workload for Walkers {
    type Model = Self;
    const END: f64 = 10_000.0;

    fn build(&mut self, _: Scale) -> Result<Self, BuildError> {
        Ok(self.clone())
    }

    /// Finds the most visits to any site on one rank.
    fn reduce(&self, sites: &mut dyn Iterator<Item = (LpId, &u64)>) -> Option<Value> {
        Some(json!(sites.map(|(_, visits)| visits).max()))
    }

    /// Finds the most visits over all ranks, for the run's summary.
    fn combine(&self, parts: &[Value], _: &Stats) -> Value {
        json!({ "most_visits": parts.iter().filter_map(Value::as_u64).max() })
    }
}

fn main() -> std::process::ExitCode {
    Harness::new("own_program").model_with_serde::<Walkers>("walkers").main()
}
