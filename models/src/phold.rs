//! PHOLD (parallel hold) is the standard synthetic benchmark for parallel simulators.
//!
//! A fixed population of events moves between logical processes (LPs). Handling an event does some
//! dummy arithmetic and then sends exactly one new event, after a delay of the lookahead plus an
//! exponential amount. The *lookahead* is thus the minimum delay. LPs and events carry no data, so
//! with no arithmetic a run measures little but the cost of the simulator.
//!
//! The new event has one of three kinds of destination:
//!
//! - A *remote* event goes to an LP chosen uniformly from all LPs.
//! - A *regional* event goes to an LP chosen uniformly from the sender's *region*, which is a block
//!   of consecutive LP ids.
//! - Any other event goes back to its sender.
//!
//! *EPG* (event processing granularity) is the number of floating-point operations in an event.
//! *Hot* LPs do a multiple of that number, which makes the load uneven.

use std::fmt;
use std::hint::{black_box, select_unpredictable};
use std::str::FromStr;

use rand::{Rng, RngExt};
use warpline::limits::MAX_LPS;
use warpline::{Context, LpId, Model, Simulation, Stream, Time};

use crate::parameter::{self, ParameterError, ParameterResult, positive, require, share, within};

/// The most operations that an event may do. Such an event takes about a second, which is as long
/// as a stop request can reasonably wait.
const MAX_EPG: u64 = 1_000_000_000;
/// The operations in each event during the computation-heavy phase of a [`Mix`].
const COMPUTATION_EPG: u64 = 10_000;

/// PHOLD's parameters. None of them depends on the number of threads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PholdConfig {
    /// The number of LPs.
    pub lps: usize,
    /// The number of events that each LP starts with.
    pub start_events: u64,
    /// The probability that an event goes to an LP chosen uniformly from all LPs.
    pub remote: f64,
    /// The probability that an event goes to an LP chosen uniformly from the sender's region.
    pub regional: f64,
    /// The number of consecutive LP ids that make up a region.
    pub region_size: usize,
    /// The mean delay of an event, including the lookahead.
    pub mean: f64,
    /// The minimum delay of an event.
    pub lookahead: f64,
    /// The number of floating-point operations in each event.
    pub epg: u64,
    /// Two alternating phases, and the run's end time. The lengths of the phases are percentages of
    /// the end time. If this is set, the phases' own values replace `remote`, `regional` and `epg`.
    pub mix: Option<(Mix, f64)>,
    /// The fraction of the LPs that are hot. The hot LPs are those with the lowest ids.
    pub hot_fraction: f64,
    /// The factor by which a hot LP multiplies the number of operations in each event.
    pub hot_factor: f64,
    /// If true, the operations are declared through [`Model::event_work`] but not performed. An
    /// emulated machine with given costs still charges for them, and finishes the run far sooner.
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

/// The lengths of two phases that alternate throughout a run, written `X-Y`.
///
/// A computation-heavy phase lasts for X% of the end time, and then a communication-heavy phase
/// lasts for Y%. The phases are those of Eker et al., "Controlled Asynchronous GVT".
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

/// The destination probabilities and the work per event during one phase of a run.
///
/// The handler chooses a destination with one *draw*, a uniform number below [`DRAW_RANGE`], so the
/// probabilities are stored as thresholds on the draw.
#[derive(Clone, Copy, Debug)]
struct Phase {
    /// A draw below this threshold makes the event remote.
    remote_below: u64,
    /// A draw at or above this threshold makes the event regional.
    regional_from: u64,
    /// The number of LPs divided by `remote_below`, in fixed point. Multiplying a remote draw by
    /// this factor gives the destination LP, so no second draw is needed.
    lps_per_draw: u128,
    epg: u64,
}

/// The number of values that a draw can take.
const DRAW_RANGE: u64 = 1 << 63;
/// The number of fractional bits in [`Phase::lps_per_draw`]. Together with the 31 bits of an LP id,
/// they fit in a `u128`.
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
    /// The computation-heavy phase if there is a [`Mix`], and otherwise the only phase.
    main: Phase,
    /// The communication-heavy phase, which is used only if there is a [`Mix`].
    communication: Phase,
}

impl Phold {
    /// Calls [`Simulation::new`] from within this crate, so that the generic engines are compiled
    /// here and not in the caller's crate.
    #[inline(never)]
    pub fn simulation(&self) -> Simulation<'_, Self> {
        Simulation::new(self)
    }

    /// Creates the model.
    ///
    /// # Errors
    /// Fails if a parameter is out of range.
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

    /// Returns the phase that applies at virtual time `now`.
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

    /// Returns the number of operations in an event at `lp`, allowing for whether the LP is hot.
    fn operations(&self, lp: LpId, epg: u64) -> u64 {
        let is_hot =
            (lp.index() as f64) < (self.config.hot_fraction * self.config.lps as f64).round();
        if is_hot { (epg as f64 * self.config.hot_factor) as u64 } else { epg }
    }

    /// Performs an event's dummy arithmetic, in a way that the optimiser cannot remove.
    #[inline(never)]
    fn compute(&self, lp: LpId, epg: u64) {
        let operations = if self.config.skips_work { 0 } else { self.operations(lp, epg) };
        // Each step is two operations, and depends on the result of the previous step.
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
        // `far` is a valid LP only if the draw is remote. Otherwise it is discarded below.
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
