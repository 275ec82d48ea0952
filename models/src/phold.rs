//! PHOLD: a fixed population of events that hop between LPs.

use std::fmt;
use std::hint::{black_box, select_unpredictable};
use std::str::FromStr;

use rand::{Rng, RngExt};
use warpline::limits::MAX_LPS;
use warpline::{Context, LpId, Model, Simulation, Stream, Time};

use crate::parameter::{self, ParameterError, ParameterResult, positive, require, share, within};

/// One event then takes about a second, which is as long as a stop request can reasonably wait.
const MAX_EPG: u64 = 1_000_000_000;
const COMPUTATION_EPG: u64 = 10_000;

/// PHOLD's parameters. None depends on the number of threads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PholdConfig {
    /// The number of LPs.
    pub lps: usize,
    /// The events that each LP starts with.
    pub start_events: u64,
    /// The probability that an event goes to a uniform LP among all.
    pub remote: f64,
    /// The probability that it goes to a uniform LP in the sender's region.
    pub regional: f64,
    /// The consecutive ids that make up a region.
    pub region_size: usize,
    /// The mean delay, lookahead included.
    pub mean: f64,
    /// The least delay.
    pub lookahead: f64,
    /// The floating-point operations in each event.
    pub epg: u64,
    /// Alternating phases, which replace `remote`, `regional` and `epg`, and the end time that their
    /// lengths are percentages of.
    pub mix: Option<(Mix, f64)>,
    /// The share of LPs, from id 0 up, that are hot.
    pub hot_fraction: f64,
    /// How many times the operations a hot LP does.
    pub hot_factor: f64,
    /// Whether the operations are only declared, and not done. An emulated machine with given costs
    /// charges for them all the same, and gets through the run far sooner.
    pub skips_work: bool,
}

impl Default for PholdConfig {
    fn default() -> Self {
        Self {
            lps: 8192,
            start_events: 1,
            remote: 0.25,
            regional: 0.0,
            region_size: 128,
            mean: 1.0,
            lookahead: 0.1,
            epg: 0,
            mix: None,
            hot_fraction: 0.0,
            hot_factor: 1.0,
            skips_work: false,
        }
    }
}

/// `X-Y`: X% of the run computation-heavy, then Y% communication-heavy, and again. The two phases
/// are those of Eker et al., "Controlled Asynchronous GVT".
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mix {
    computation: f64,
    communication: f64,
}

impl FromStr for Mix {
    type Err = ParameterError;

    fn from_str(text: &str) -> ParameterResult<Self> {
        let percent = |text: &str| text.trim().parse().unwrap_or(f64::NAN);
        let (x, y) =
            text.split_once('-').map_or((f64::NAN, f64::NAN), |(x, y)| (percent(x), percent(y)));
        let valid = [x, y].iter().all(|share| (0.0..=100.0).contains(share)) && x + y > 0.0;
        require(valid, "mix", "two percentages from 0 to 100, such as 10-15", text)?;
        Ok(Self { computation: x, communication: y })
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.computation, self.communication)
    }
}

/// Where events go and how hard they work, in the form that the handler needs.
#[derive(Clone, Copy, Debug)]
struct Phase {
    /// One draw of 63 bits below this means remote, and one from `regional_from` up means regional.
    remote_below: u64,
    regional_from: u64,
    /// LPs per draw in the remote range, so that the same draw also picks the LP.
    lps_per_draw: u128,
    epg: u64,
}

const DRAW_RANGE: u64 = 1 << 63;
/// The fractional bits of [`Phase::lps_per_draw`]. With 31 for the LP they fit in 128.
const FRACTION_BITS: u32 = 96;

impl Phase {
    fn new(lps: usize, remote: f64, regional: f64, epg: u64) -> Self {
        let remote_below = (remote * DRAW_RANGE as f64) as u64;
        let regional_from = DRAW_RANGE - (regional * DRAW_RANGE as f64) as u64;
        let lps_per_draw = ((lps as u128) << FRACTION_BITS) / u128::from(remote_below.max(1));
        Self { remote_below, regional_from, lps_per_draw, epg }
    }
}

/// The PHOLD model. Its LPs and events carry no data.
#[derive(Clone, Debug)]
pub struct Phold {
    config: PholdConfig,
    /// The only phase, or the computation-heavy one of a mix.
    main: Phase,
    communication: Phase,
}

impl Phold {
    /// [`Simulation::new`], with the engines that have been compiled in this crate.
    #[inline(never)]
    pub fn simulation(&self) -> Simulation<'_, Self> {
        Simulation::new(self)
    }

    /// # Errors
    /// If a parameter is out of range.
    pub fn new(config: PholdConfig) -> Result<Self, ParameterError> {
        let PholdConfig { remote, regional, hot_factor, .. } = config;
        within("lps", config.lps, 1..=MAX_LPS)?;
        within("start-events", config.start_events, 0..=1 << 40)?;
        share("remote", remote)?;
        let rest = format!("a number from 0 to 1 - remote, and remote is {remote}");
        require(regional >= 0.0 && remote + regional <= 1.0 + 1e-12, "regional", &rest, regional)?;
        within("region-size", config.region_size, 1..=MAX_LPS)?;
        positive("mean", config.mean)?;
        parameter::lookahead(config.lookahead, "mean", config.mean)?;
        within("epg", config.epg, 0..=MAX_EPG)?;
        share("hot-fraction", config.hot_fraction)?;
        let epg = if config.mix.is_some() { COMPUTATION_EPG } else { config.epg.max(1) };
        within("hot-factor", hot_factor, 0.0..=(MAX_EPG / epg) as f64)?;
        if let Some((_, end)) = config.mix {
            positive("end", end)?;
        }
        let main = match config.mix {
            None => Phase::new(config.lps, remote, regional, config.epg),
            Some(_) => Phase::new(config.lps, 0.01, 0.10, COMPUTATION_EPG),
        };
        Ok(Self { main, communication: Phase::new(config.lps, 0.10, 0.90, 5000), config })
    }

    #[inline]
    fn phase(&self, now: f64) -> &Phase {
        let communicating = |(mix, end): (Mix, f64)| {
            (100.0 * now / end) % (mix.computation + mix.communication) >= mix.computation
        };
        if self.config.mix.is_some_and(communicating) { &self.communication } else { &self.main }
    }

    #[inline]
    fn delay(&self, ctx: &mut Context<()>) -> f64 {
        self.config.lookahead + ctx.exponential(self.config.mean - self.config.lookahead)
    }

    #[inline(never)]
    fn random_lp_in_region(&self, lp: LpId, rng: &mut Stream) -> LpId {
        let first = lp.index() / self.config.region_size * self.config.region_size;
        LpId::new(rng.random_range(first..self.config.lps.min(first + self.config.region_size)))
    }

    fn operations(&self, lp: LpId, epg: u64) -> u64 {
        let is_hot =
            (lp.index() as f64) < (self.config.hot_fraction * self.config.lps as f64).round();
        if is_hot { (epg as f64 * self.config.hot_factor) as u64 } else { epg }
    }

    #[inline(never)]
    fn compute(&self, lp: LpId, epg: u64) {
        let operations = if self.config.skips_work { 0 } else { self.operations(lp, epg) };
        // Each step is two operations, and needs the step before.
        black_box((0..operations.div_ceil(2)).fold(black_box(1.0), |x: f64, _| x * 0.999 + 0.5));
    }
}

impl Model for Phold {
    type State = ();
    type Event = ();

    fn lp_count(&self) -> usize {
        self.config.lps
    }

    fn lookahead(&self) -> f64 {
        self.config.lookahead
    }

    fn initial_events(&self) -> u64 {
        self.config.start_events.saturating_mul(self.config.lps as u64)
    }

    fn event_work(&self, lp: LpId, time: Time, (): &()) -> u64 {
        match self.phase(time.as_f64()).epg {
            0 => 0,
            epg => self.operations(lp, epg),
        }
    }

    fn init(&self, ctx: &mut Context<()>) {
        for _ in 0..self.config.start_events {
            let delay = self.delay(ctx);
            ctx.send(ctx.lp(), delay, ());
        }
    }

    #[inline(always)]
    fn handle(&self, (): &mut (), (): &(), ctx: &mut Context<()>) {
        let phase = self.phase(ctx.now().as_f64());
        if phase.epg > 0 {
            self.compute(ctx.lp(), phase.epg);
        }
        let draw = ctx.rng().next_u64() % DRAW_RANGE;
        let far = LpId::new(
            (u128::from(draw).wrapping_mul(phase.lps_per_draw) >> FRACTION_BITS) as usize,
        );
        let near = if draw >= phase.regional_from {
            self.random_lp_in_region(ctx.lp(), ctx.rng())
        } else {
            ctx.lp()
        };
        let to = select_unpredictable(draw < phase.remote_below, far, near);
        let delay = self.delay(ctx);
        ctx.send(to, delay, ());
    }
}
