//! The superstep counts of Marín, "Asynchronous (time-warp) versus synchronous (event-horizon)
//! simulation time advance in BSP".
//!
//! SYNC ends a superstep at the earliest message sent in it. ASYNC lets each LP go on until it needs a
//! message that was sent in the present superstep.

use std::collections::VecDeque;

use rand::RngExt;
use warpline::Stream;

use super::calendar::{Calendar, Event};
use super::ensemble::{curve, jackknife, mean};
use super::{Curve, Ensemble, MAX_SITES, Measured};
use crate::parameter::{ParameterError, require, within};

const CURVE_POINTS: u32 = 40;

/// What the processors simulate. Destinations are uniform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BspWorkload {
    /// The hold model, one LP to a processor: each event schedules one more after Exp(1).
    Hold,
    /// FIFO servers with Exp(1) service, this many to a processor.
    Queueing(usize),
}

/// A BSP machine, and how long to run it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bsp {
    /// P.
    pub processors: usize,
    /// D: the events, or jobs, that each LP starts with.
    pub events_per_lp: usize,
    /// The workload.
    pub workload: BspWorkload,
    /// The virtual time that each run covers.
    pub end: f64,
}

/// The supersteps of both schemes, in the steady state.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Supersteps {
    /// SYNC's supersteps per unit of virtual time.
    pub sync_per_time: Measured,
    /// ASYNC's.
    pub async_per_time: Measured,
    /// SYNC's over ASYNC's.
    pub ratio: Option<Measured>,
    /// A processor's mean events in a SYNC superstep, over the busiest processor's.
    pub sync_efficiency: Option<Measured>,
    /// The same for ASYNC. `None` if the run is too short for a whole superstep.
    pub async_efficiency: Option<Measured>,
    /// SYNC's supersteps so far, against time.
    pub sync_by_time: Curve,
    /// ASYNC's.
    pub async_by_time: Curve,
}

/// An LP's share includes its processor's counts for some open supersteps.
const LP_BYTES: usize = 128;

/// One scheme's supersteps, and each processor's events in those that are still open.
struct SuperstepCounter {
    processors: usize,
    open: VecDeque<Vec<u32>>,
    first_open: u64,
    /// The steady state starts with this superstep.
    first_steady: Option<u64>,
    /// Over the closed supersteps of the steady state: the mean processor's events, and the busiest's.
    work: [f64; 2],
    by_time: Vec<f64>,
}

impl SuperstepCounter {
    fn new(processors: usize) -> Self {
        Self {
            processors,
            open: VecDeque::new(),
            first_open: 0,
            first_steady: None,
            work: [0.0; 2],
            by_time: Vec::new(),
        }
    }

    fn total(&self) -> u64 {
        self.first_open + self.open.len() as u64
    }

    fn record_event(&mut self, superstep: u64, processor: usize) {
        while self.total() <= superstep {
            self.open.push_back(vec![0; self.processors]);
        }
        self.open[(superstep - self.first_open) as usize][processor] += 1;
    }

    fn close_before(&mut self, superstep: u64) {
        while self.first_open < superstep
            && let Some(events) = self.open.pop_front()
        {
            if self.first_steady.is_some_and(|first| self.first_open >= first) {
                self.work[0] += f64::from(events.iter().sum::<u32>()) / self.processors as f64;
                self.work[1] += f64::from(events.into_iter().max().unwrap_or(0));
            }
            self.first_open += 1;
        }
    }
}

/// Each field has SYNC's value, and then ASYNC's.
#[derive(serde::Serialize, serde::Deserialize)]
struct BspRun {
    rates: [f64; 2],
    work: [[f64; 2]; 2],
    by_time: [Vec<f64>; 2],
}

impl Bsp {
    /// The hold model.
    pub fn new(processors: usize, events_per_lp: usize, end: f64) -> Self {
        Self { processors, events_per_lp, workload: BspWorkload::Hold, end }
    }

    fn lps_per_processor(&self) -> usize {
        match self.workload {
            BspWorkload::Hold => 1,
            BspWorkload::Queueing(servers) => servers,
        }
    }

    /// # Errors
    /// If a parameter is out of range.
    pub fn measure(&self, ensemble: &Ensemble) -> Result<Supersteps, ParameterError> {
        within("processors", self.processors, 1..=1 << 20)?;
        within("servers-per-processor", self.lps_per_processor(), 1..=MAX_SITES / self.processors)?;
        let lps = self.processors * self.lps_per_processor();
        within("events-per-processor", self.events_per_lp, 1..=4 * MAX_SITES / lps)?;
        require((1e-3..=1e9).contains(&self.end), "end", "a time from 0.001 to 1e9", self.end)?;

        let bytes = lps * (self.events_per_lp * Event::BYTES + LP_BYTES);
        let runs = ensemble.map(self, ("events-per-processor", bytes), |rng| {
            Ok(self.run(self.end * ensemble.discard, rng))
        })?;
        let quotient = |pair: &[f64]| Some(pair[0] / pair[1]);
        let efficiency =
            |scheme: usize| jackknife(runs.iter().map(|run| &run.work[scheme][..]), quotient);
        let by_time = |scheme: usize| {
            curve((1..=CURVE_POINTS).map(|point| self.time_of(point)), &runs, |run| {
                &run.by_time[scheme]
            })
        };
        Ok(Supersteps {
            sync_per_time: mean(&runs, |run| run.rates[0]),
            async_per_time: mean(&runs, |run| run.rates[1]),
            ratio: jackknife(runs.iter().map(|run| &run.rates[..]), quotient),
            sync_efficiency: efficiency(0),
            async_efficiency: efficiency(1),
            sync_by_time: by_time(0),
            async_by_time: by_time(1),
        })
    }

    fn time_of(&self, point: u32) -> f64 {
        self.end * f64::from(point) / f64::from(CURVE_POINTS)
    }

    fn run(&self, steady_from: f64, rng: Stream) -> BspRun {
        let mut simulator = BspSimulator::new(self, rng);
        for point in 1..=CURVE_POINTS {
            if self.time_of(point) >= steady_from && simulator.counters[0].first_steady.is_none() {
                simulator.advance_to(steady_from);
                simulator
                    .counters
                    .iter_mut()
                    .for_each(|counter| counter.first_steady = Some(counter.total()));
            }
            simulator.advance_to(self.time_of(point));
            simulator
                .counters
                .iter_mut()
                .for_each(|counter| counter.by_time.push(counter.total() as f64));
        }
        let rate = |counter: &SuperstepCounter| {
            (counter.total() - counter.first_steady.unwrap_or(0)) as f64 / (self.end - steady_from)
        };
        BspRun {
            rates: simulator.counters.each_ref().map(rate),
            work: simulator.counters.each_ref().map(|counter| counter.work),
            by_time: simulator.counters.map(|counter| counter.by_time),
        }
    }
}

struct BspSimulator {
    is_queueing: bool,
    lps_per_processor: usize,
    rng: Stream,
    pending: Calendar,
    free_at: Vec<f64>,
    async_supersteps: Vec<u64>,
    sync_superstep: u64,
    event_horizon: f64,
    counters: [SuperstepCounter; 2],
}

impl BspSimulator {
    fn new(bsp: &Bsp, rng: Stream) -> Self {
        let lps = bsp.processors * bsp.lps_per_processor();
        let is_queueing = bsp.workload != BspWorkload::Hold;
        let mut simulator = Self {
            is_queueing,
            lps_per_processor: bsp.lps_per_processor(),
            rng,
            pending: Calendar::new(if is_queueing { lps } else { lps * bsp.events_per_lp }),
            free_at: vec![0.0; lps],
            async_supersteps: vec![0; lps],
            sync_superstep: 0,
            event_horizon: f64::INFINITY,
            counters: [(); 2].map(|()| SuperstepCounter::new(bsp.processors)),
        };
        (0..lps * bsp.events_per_lp).for_each(|event| simulator.schedule(event % lps, 0.0));
        simulator
    }

    fn schedule(&mut self, from: usize, now: f64) {
        let start = if self.is_queueing { self.free_at[from].max(now) } else { now };
        self.free_at[from] = start + self.rng.draw_exponential(1.0);
        let (time, to) = (self.free_at[from], self.rng.random_range(0..self.free_at.len()));
        let is_remote = to / self.lps_per_processor != from / self.lps_per_processor;
        if is_remote {
            self.event_horizon = self.event_horizon.min(time);
        }
        self.pending.push(Event::new(time, to, self.async_supersteps[from] + u64::from(is_remote)));
    }

    fn advance_to(&mut self, end: f64) {
        let mut executed = 0usize;
        while let Some(event) = self.pending.pop_before(end) {
            let (now, lp) = (event.time(), event.lp());
            let processor = lp / self.lps_per_processor;
            if now >= self.event_horizon {
                (self.sync_superstep, self.event_horizon) =
                    (self.sync_superstep + 1, f64::INFINITY);
                self.counters[0].close_before(self.sync_superstep);
            }
            self.counters[0].record_event(self.sync_superstep, processor);
            self.async_supersteps[lp] = self.async_supersteps[lp].max(event.earliest_superstep());
            self.counters[1].record_event(self.async_supersteps[lp], processor);
            self.schedule(lp, now);
            executed += 1;
            if executed.is_multiple_of(self.async_supersteps.len()) {
                self.counters[1]
                    .close_before(self.async_supersteps.iter().copied().min().unwrap_or(0));
            }
        }
    }
}
