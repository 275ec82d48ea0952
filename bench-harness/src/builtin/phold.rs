//! Gives the PHOLD model its flags. PHOLD is a synthetic benchmark in which each event sends one
//! new event, so the number of events in flight stays constant.

use serde::Serialize;
use serde_json::Value;
use warpline::limits::MAX_LPS;
use warpline::{LpId, Simulation};
use warpline_models::phold::{Mix, Phold, PholdConfig};

use crate::workload::{BuildError, Scale, Workload};

/// Events that hop between LPs: the standard synthetic benchmark (default end 8000)
#[derive(clap::Args, Serialize)]
pub(super) struct PholdFlags {
    /// LPs in all
    #[arg(long, value_name = "N", default_value_t = PholdConfig::default().lps)]
    lps: usize,
    /// LPs for each of --threads on each rank, instead of --lps
    #[arg(long, value_name = "N", conflicts_with = "lps", value_parser = clap::value_parser!(u64).range(1..=MAX_LPS as u64))]
    #[serde(skip)]
    lps_per_thread: Option<u64>,
    /// Events that each LP starts with
    #[arg(long, value_name = "N", default_value_t = PholdConfig::default().start_events)]
    start_events: u64,
    /// Probability of sending to a uniform LP among all
    #[arg(long, value_name = "P", default_value_t = PholdConfig::default().remote)]
    remote: f64,
    /// Probability of sending to a uniform LP in the sender's region
    #[arg(long, value_name = "P", default_value_t = PholdConfig::default().regional)]
    regional: f64,
    /// Consecutive LPs in a region
    #[arg(long, value_name = "N", default_value_t = PholdConfig::default().region_size)]
    region_size: usize,
    /// Mean delay, lookahead included
    #[arg(long, value_name = "TIME", default_value_t = PholdConfig::default().mean)]
    mean: f64,
    /// Least delay
    #[arg(long, value_name = "TIME", default_value_t = PholdConfig::default().lookahead)]
    lookahead: f64,
    /// Floating-point operations in each event
    #[arg(long, value_name = "N", default_value_t = PholdConfig::default().epg)]
    epg: u64,
    /// Alternate X% of the run computation-heavy with Y% communication-heavy; replaces --remote,
    /// --regional and --epg
    #[arg(long, value_name = "X-Y")]
    #[serde(serialize_with = "mix_as_text")]
    mix: Option<Mix>,
    /// Share of the LPs, from the first, that are hot
    #[arg(long, value_name = "SHARE", default_value_t = PholdConfig::default().hot_fraction)]
    hot_fraction: f64,
    /// How many times --epg a hot LP does
    #[arg(long, value_name = "FACTOR", default_value_t = PholdConfig::default().hot_factor)]
    hot_factor: f64,
}

/// Serialises `--mix` as the text that a user would type.
fn mix_as_text<S: serde::Serializer>(mix: &Option<Mix>, serializer: S) -> Result<S::Ok, S::Error> {
    mix.map(|mix| mix.to_string()).serialize(serializer)
}

impl Workload for PholdFlags {
    type Model = Phold;
    const END: f64 = 8000.0;

    fn simulation(model: &Phold) -> Simulation<'_, Phold> {
        model.simulation()
    }

    fn build(&mut self, scale: Scale) -> Result<Phold, BuildError> {
        if let Some(each) = self.lps_per_thread {
            self.lps = (each as usize).saturating_mul(scale.threads);
        }
        let mut config = PholdConfig::default();
        config.lps = self.lps;
        config.start_events = self.start_events;
        config.remote = self.remote;
        config.regional = self.regional;
        config.region_size = self.region_size;
        config.mean = self.mean;
        config.lookahead = self.lookahead;
        config.epg = self.epg;
        config.mix = self.mix.map(|mix| (mix, scale.end));
        config.hot_fraction = self.hot_fraction;
        config.hot_factor = self.hot_factor;
        Ok(Phold::new(config)?)
    }

    /// The phases of `--mix` are shares of the whole run, so they depend on the end time.
    fn depends_on_end(&self) -> bool {
        self.mix.is_some()
    }

    fn ignored_flags(&self) -> Vec<(&'static str, &'static str)> {
        let (is_mixed, has_hot, is_hotter) =
            (self.mix.is_some(), self.hot_fraction > 0.0, self.hot_factor != 1.0);
        let has_work = is_mixed || self.epg > 0;
        let flags = [
            (is_mixed, "remote", "with --mix"),
            (is_mixed, "regional", "with --mix"),
            (is_mixed, "epg", "with --mix"),
            (!is_mixed && self.regional == 0.0, "region-size", "without --regional"),
            (is_hotter && !has_work, "hot-factor", "without --epg"),
            (is_hotter && !has_hot, "hot-factor", "without --hot-fraction"),
            (has_hot && !has_work, "hot-fraction", "without --epg"),
            (has_hot && !is_hotter, "hot-fraction", "while --hot-factor is 1"),
        ];
        flags
            .into_iter()
            .filter_map(|(is_ignored, flag, when)| is_ignored.then_some((flag, when)))
            .collect()
    }

    /// PHOLD's LPs have no state. Returning `Some` spares the ranks from gathering the states.
    fn reduce(&self, _: &mut dyn Iterator<Item = (LpId, &())>) -> Option<Value> {
        Some(Value::Null)
    }

    /// `--lps-per-thread` sizes the model for an exact number of threads, so the run must not tune
    /// that number.
    fn configure<'m>(&self, simulation: Simulation<'m, Phold>) -> Simulation<'m, Phold> {
        if self.lps_per_thread.is_some() { simulation.self_tuning(false) } else { simulation }
    }
}
