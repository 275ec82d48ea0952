//! The flags that every model shares.

use std::fmt::Display;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Value, json};
use warpline::limits::MAX_THREADS;
use warpline::{
    Balance, ByteSize, Engine, Gvt, GvtInterval, LvtProfile, Mapping, Model, ParseSettingError,
    Pin, Plan, Simulation, Throttle,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Simulation")]
pub(crate) struct EngineFlags {
    /// Execute the events before this time [default: depends on the model]
    #[arg(long, value_name = "TIME", value_parser = end_time)]
    pub end: Option<f64>,
    /// Seed of the LPs' random streams
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// How workers keep events in order
    #[arg(long, default_value_t, value_parser = one_of(Engine::ALL), ignore_case = true)]
    engine: Engine,
    /// Workers, from 1 to 1024 [default: the physical cores this process may use]
    #[arg(long, value_name = "N", value_parser = thread_count)]
    pub threads: Option<usize>,
    /// The GVT algorithm [default: wait-free]
    #[arg(long, value_parser = one_of(Gvt::ALL), ignore_case = true)]
    gvt: Option<Gvt>,
    /// auto, or the events a worker executes between rounds [default: auto]
    #[arg(long, value_name = "EVENTS")]
    gvt_interval: Option<GvtInterval>,
    /// Below this efficiency, controlled GVT makes the next round synchronous [default: 0.8]
    #[arg(long, value_name = "SHARE")]
    efficiency_threshold: Option<f64>,
    /// adaptive, none, window:W (virtual time above GVT) or small-world:P [default: adaptive]
    #[arg(long)]
    throttle: Option<Throttle>,
    /// cores, compact, scatter, none, or a CPU list such as 0,2-5
    #[arg(long, value_name = "POLICY", default_value_t)]
    pub pin: Pin,
    /// Which worker each LP starts on [default: block]
    #[arg(long, value_parser = one_of(Mapping::ALL), ignore_case = true)]
    mapping: Option<Mapping>,
    /// Whether underloaded workers take LPs from overloaded ones [default: off]
    #[arg(long, value_parser = one_of(Balance::ALL), ignore_case = true)]
    balance: Option<Balance>,
    /// A size such as 256MiB [default: 60% of what the machine or cgroup has available]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<ByteSize>,
    /// Whose local virtual times each round summarises
    #[arg(long, default_value_t, value_parser = one_of(LvtProfile::ALL), ignore_case = true)]
    lvt_profile: LvtProfile,
}

fn one_of<T>(all: &[T]) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Display + FromStr<Err = ParseSettingError> + Clone + Send + Sync + 'static,
{
    let word = |choice: &T| {
        clap::builder::PossibleValue::new(choice.to_string())
            .alias(choice.to_string().replace('-', "_"))
    };
    PossibleValuesParser::new(all.iter().map(word)).try_map(|text| text.parse())
}

fn end_time(text: &str) -> Result<f64, &'static str> {
    let end = text.parse().ok().filter(|end| (0.0..f64::INFINITY).contains(end));
    end.ok_or("expected a finite number of at least 0")
}

fn thread_count(text: &str) -> Result<usize, String> {
    let threads = text.parse().ok().filter(|threads| (1..=MAX_THREADS).contains(threads));
    threads.ok_or(format!("expected a whole number from 1 to {MAX_THREADS}"))
}

impl EngineFlags {
    /// Passes on only the flags that were given, so that the library can say which it ignores.
    pub fn apply<'m, M: Model>(&self, simulation: Simulation<'m, M>) -> Simulation<'m, M> {
        let mut it = simulation
            .seed(self.seed)
            .engine(self.engine)
            .pin(self.pin.clone())
            .lvt_profile(self.lvt_profile);
        it = self.threads.into_iter().fold(it, Simulation::threads);
        it = self.gvt.into_iter().fold(it, Simulation::gvt);
        it = self.gvt_interval.into_iter().fold(it, Simulation::gvt_interval);
        it = self.efficiency_threshold.into_iter().fold(it, Simulation::efficiency_threshold);
        it = self.throttle.into_iter().fold(it, Simulation::throttle);
        it = self.mapping.into_iter().fold(it, Simulation::mapping);
        it = self.balance.into_iter().fold(it, Simulation::balance);
        self.memory_limit.into_iter().fold(it, Simulation::memory_limit)
    }
}

/// The resolved settings, each as its flag would take it.
pub(super) fn resolved(plan: &Plan) -> impl Iterator<Item = (String, Value)> {
    let interval = match plan.gvt_interval {
        GvtInterval::Events(events) => json!(events),
        auto => json!(auto.to_string()),
    };
    [
        ("engine", json!(plan.engine.to_string())),
        ("threads", json!(plan.threads)),
        ("gvt", json!(plan.gvt.to_string())),
        ("gvt_interval", interval),
        ("efficiency_threshold", json!(plan.efficiency_threshold)),
        ("throttle", json!(plan.throttle.to_string())),
        ("pin", json!(plan.pin.to_string())),
        ("mapping", json!(plan.mapping.to_string())),
        ("balance", json!(plan.balance.to_string())),
        ("memory_limit", json!(plan.memory_limit.bytes())),
        ("lvt_profile", json!(plan.lvt_profile.to_string())),
    ]
    .into_iter()
    .map(|(key, value)| (key.to_owned(), value))
}
