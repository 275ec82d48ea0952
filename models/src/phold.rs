//! PHOLD: a fixed population of events that hop between LPs.

use std::fmt;
use std::hint::black_box;
use std::str::FromStr;

use rand::RngExt;
use warpline::limits::MAX_LPS;
use warpline::{Context, LpId, Model};

use crate::parameter::{self, Checked, ParameterError, positive, require, share, within};

/// One event then takes about a second, which is as long as a stop request can reasonably wait.
const MOST_EPG: u64 = 1_000_000_000;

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

    fn from_str(text: &str) -> Checked<Self> {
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

#[derive(Clone, Copy, Debug)]
struct Phase {
    remote: f64,
    regional: f64,
    epg: u64,
}

const COMPUTATION: Phase = Phase { remote: 0.01, regional: 0.10, epg: 10_000 };
const COMMUNICATION: Phase = Phase { remote: 0.10, regional: 0.90, epg: 5_000 };

/// The PHOLD model. Its LPs and events carry no data.
#[derive(Clone, Debug)]
pub struct Phold(PholdConfig);

impl Phold {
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
        within("epg", config.epg, 0..=MOST_EPG)?;
        share("hot-fraction", config.hot_fraction)?;
        let epg = if config.mix.is_some() { COMPUTATION.epg } else { config.epg.max(1) };
        within("hot-factor", hot_factor, 0.0..=(MOST_EPG / epg) as f64)?;
        if let Some((_, end)) = config.mix {
            positive("end", end)?;
        }
        Ok(Self(config))
    }

    #[inline]
    fn phase(&self, now: f64) -> Phase {
        let PholdConfig { remote, regional, epg, mix, .. } = self.0;
        match mix {
            None => Phase { remote, regional, epg },
            Some((Mix { computation, communication }, end)) => {
                let into_cycle = (100.0 * now / end) % (computation + communication);
                if into_cycle < computation { COMPUTATION } else { COMMUNICATION }
            }
        }
    }

    #[inline]
    fn delay(&self, ctx: &mut Context<()>) -> f64 {
        self.0.lookahead + ctx.exponential(self.0.mean - self.0.lookahead)
    }

    fn in_region(&self, ctx: &mut Context<()>) -> LpId {
        let first = ctx.lp().index() / self.0.region_size * self.0.region_size;
        LpId::new(ctx.rng().random_range(first..self.0.lps.min(first + self.0.region_size)))
    }

    #[inline(never)]
    fn compute(&self, lp: LpId, epg: u64) {
        let is_hot = (lp.index() as f64) < (self.0.hot_fraction * self.0.lps as f64).round();
        let operations = if is_hot { (epg as f64 * self.0.hot_factor) as u64 } else { epg };
        // Each step is two operations, and needs the step before.
        black_box((0..operations.div_ceil(2)).fold(black_box(1.0), |x: f64, _| x * 0.999 + 0.5));
    }
}

impl Model for Phold {
    type State = ();
    type Event = ();

    fn lp_count(&self) -> usize {
        self.0.lps
    }

    fn lookahead(&self) -> f64 {
        self.0.lookahead
    }

    fn initial_events(&self) -> u64 {
        self.0.start_events.saturating_mul(self.0.lps as u64)
    }

    fn init(&self, ctx: &mut Context<()>) {
        for _ in 0..self.0.start_events {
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
        // Drawing the far LP every time costs less than a branch that cannot be predicted.
        let (choice, far) = (ctx.uniform(), ctx.random_lp());
        let is_regional = 1.0 - choice <= phase.regional;
        let near = if is_regional { self.in_region(ctx) } else { ctx.lp() };
        let to = std::hint::select_unpredictable(choice < phase.remote, far, near);
        let delay = self.delay(ctx);
        ctx.send(to, delay, ());
    }
}
