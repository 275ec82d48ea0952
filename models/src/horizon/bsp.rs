//! This module counts supersteps as in Marín, "Asynchronous (time-warp) versus synchronous
//! (event-horizon) simulation time advance in BSP".
//!
//! A bulk-synchronous parallel (BSP) machine works in *supersteps*, which are separated by global
//! barriers. A message that one processor sends to another arrives only in the next superstep. Each
//! processor simulates one or more logical processes (LPs). Barriers are costly, so the question is
//! how many supersteps each of two schemes needs for a unit of virtual time:
//!
//! - *SYNC* ends a superstep for all processors at the *event horizon*, which is the earliest
//!   timestamp of any message sent between processors during the superstep.
//! - *ASYNC* lets each LP go on until it needs a message that was sent in the current superstep.
//!
//! Neither scheme is actually run in parallel. One sequential simulation executes the events in
//! timestamp order, and works out the superstep in which each scheme would execute each event. Both
//! schemes are thus measured on the same events.

use std::collections::VecDeque;

use rand::RngExt;
use warpline::Stream;

use super::calendar::{Calendar, Event};
use super::ensemble::{curve, jackknife, mean};
use super::{Curve, Ensemble, MAX_SITES, Measured};
use crate::parameter::{ParameterError, require, within};

/// The number of evenly spaced times at which the supersteps so far are recorded.
const CURVE_POINTS: u32 = 40;

/// The model that the processors simulate. Every event is sent to a uniformly random LP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BspWorkload {
    /// The hold model, with one LP on each processor. Each event schedules one new event, after an
    /// exponential delay with mean 1.
    Hold,
    /// A closed network of first-in, first-out servers, with this many servers on each processor.
    /// Each server is an LP, and service times are exponential with mean 1.
    Queueing(usize),
}

/// The parameters of a BSP machine and its workload, and the length of each run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bsp {
    /// The number of processors, which the paper calls P.
    pub processors: usize,
    /// The number of events, or jobs, that each LP starts with. The paper calls it D.
    pub events_per_lp: usize,
    /// The model that the processors simulate.
    pub workload: BspWorkload,
    /// The virtual time that each run covers.
    pub end: f64,
}

/// The superstep counts of both schemes. The rates and efficiencies are those of the steady state,
/// and the curves cover the whole run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Supersteps {
    /// SYNC's supersteps per unit of virtual time.
    pub sync_per_time: Measured,
    /// ASYNC's supersteps per unit of virtual time.
    pub async_per_time: Measured,
    /// `sync_per_time` divided by `async_per_time`.
    pub ratio: Option<Measured>,
    /// How evenly SYNC spreads the work: the number of events that the average processor executes
    /// in a superstep, divided by the number that the superstep's busiest processor executes.
    pub sync_efficiency: Option<Measured>,
    /// How evenly ASYNC spreads the work, defined as for `sync_efficiency`. It is `None` if the run
    /// is too short for a whole superstep.
    pub async_efficiency: Option<Measured>,
    /// The number of SYNC supersteps so far, against virtual time.
    pub sync_by_time: Curve,
    /// The number of ASYNC supersteps so far, against virtual time.
    pub async_by_time: Curve,
}

/// An estimate of the memory that each LP needs apart from its events. It includes the event counts
/// of the LP's processor for some open supersteps.
const LP_BYTES: usize = 128;

/// Counts one scheme's supersteps, and the events that each processor executes in them.
///
/// A superstep is *open* while more events may still be assigned to it. Under ASYNC several
/// supersteps are open at once, because different LPs are in different supersteps.
struct SuperstepCounter {
    processors: usize,
    /// For each open superstep, oldest first, the number of events on each processor.
    open: VecDeque<Vec<u32>>,
    /// The number of the oldest open superstep.
    first_open: u64,
    /// The number of the first superstep of the steady state, once the run has got that far.
    first_steady: Option<u64>,
    /// Two sums over the closed supersteps of the steady state: the events of the average
    /// processor, and the events of each superstep's busiest processor.
    work: [f64; 2],
    /// The number of supersteps at each curve point that the run has passed.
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

    /// Returns the number of supersteps so far, both closed and open.
    fn total(&self) -> u64 {
        self.first_open + self.open.len() as u64
    }

    /// Counts one event on `processor` in `superstep`, which must not have been closed.
    fn record_event(&mut self, superstep: u64, processor: usize) {
        while self.total() <= superstep {
            self.open.push_back(vec![0; self.processors]);
        }
        self.open[(superstep - self.first_open) as usize][processor] += 1;
    }

    /// Closes all supersteps before `superstep`, and adds the steady-state ones to `work`.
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

/// The results of one run. Each field holds SYNC's value at index 0 and ASYNC's at index 1.
/// Journals store the fields by name, so they must not be renamed.
#[derive(serde::Serialize, serde::Deserialize)]
struct BspRun {
    /// The supersteps per unit of virtual time, in the steady state.
    rates: [f64; 2],
    /// The final value of [`SuperstepCounter::work`].
    work: [[f64; 2]; 2],
    /// The number of supersteps at each curve point.
    by_time: [Vec<f64>; 2],
}

impl Bsp {
    /// Creates a machine that simulates the hold model.
    pub fn new(processors: usize, events_per_lp: usize, end: f64) -> Self {
        Self { processors, events_per_lp, workload: BspWorkload::Hold, end }
    }

    fn lps_per_processor(&self) -> usize {
        match self.workload {
            BspWorkload::Hold => 1,
            BspWorkload::Queueing(servers) => servers,
        }
    }

    /// Makes the runs of `ensemble`, and averages their superstep counts.
    ///
    /// # Errors
    /// Fails if a parameter is out of range.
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

    /// Returns the virtual time of a curve point. The points are numbered from 1.
    fn time_of(&self, point: u32) -> f64 {
        self.end * f64::from(point) / f64::from(CURVE_POINTS)
    }

    /// Makes one run, whose steady state begins at virtual time `steady_from`.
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

/// A sequential simulation of the workload, which assigns every event to a superstep of each
/// scheme.
struct BspSimulator {
    /// Whether the workload is the queueing network, as opposed to the hold model.
    is_queueing: bool,
    lps_per_processor: usize,
    rng: Stream,
    pending: Calendar,
    /// For each LP, the timestamp of the last event that it sent. In the queueing network, this is
    /// when the server will have finished all the jobs that have reached it.
    free_at: Vec<f64>,
    /// The ASYNC superstep that each LP has reached.
    async_supersteps: Vec<u64>,
    /// The current SYNC superstep, which all LPs share.
    sync_superstep: u64,
    /// The earliest timestamp of any message sent between processors in the current SYNC superstep.
    event_horizon: f64,
    /// SYNC's counter at index 0, and ASYNC's at index 1.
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

    /// Sends a new event from LP `from`, at virtual time `now`, to a uniformly random LP.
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

    /// Executes all events before virtual time `end`, and counts each under both schemes.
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
            // No event can join an ASYNC superstep that every LP has passed. Finding the slowest LP
            // scans all of them, so it is done only once in as many events as there are LPs.
            if executed.is_multiple_of(self.async_supersteps.len()) {
                self.counters[1]
                    .close_before(self.async_supersteps.iter().copied().min().unwrap_or(0));
            }
        }
    }
}
