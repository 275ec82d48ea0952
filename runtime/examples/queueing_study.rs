//! This example is a small simulation study. Jobs pass through a line of three stations, each of
//! which is a logical process (LP) with one server and a queue. A job's *journey* is the time that
//! it takes to pass through the whole line. Would a faster second station shorten the journey?
//!
//! The study first runs one *warm-up*, so that the queues are no longer empty. For each of the two
//! variants of the line, it then *branches* the warm-up into 20 *futures*: copies that each go on
//! with a different seed. The spread of the futures gives a confidence interval.
//!
//! A seed gives both variants the same arrivals and the same demands for service, a technique known
//! as common random numbers. So the difference between the variants is known far more precisely
//! than the result of either variant.

use std::collections::VecDeque;

use warpline::stats::{Estimate, Tally, TimeAverage};
use warpline::{Context, Error, LpId, Model, Outcome, Simulation, Substream, Time};

const ARRIVAL_RATE: f64 = 0.8;
const WARM_UP: f64 = 2_000.0;
const END: f64 = 50_000.0;

/// The model: a line of single-server stations with these service rates.
struct Line([f64; 3]);

#[derive(Clone, PartialEq)]
struct Station {
    /// For each job at this station, the time at which the job entered the line. The job at the
    /// front is being served.
    jobs: VecDeque<Time>,
    /// The random stream for new jobs, which only the first station uses. It is separate from the
    /// stream for service times, so that both variants get the same arrivals.
    arrivals: Substream,
    /// The number of jobs at this station, averaged over time.
    length: TimeAverage,
    /// The journeys of the jobs that leave the line here. Only the last station records any.
    journeys: Tally,
}

#[derive(Clone, Debug, PartialEq)]
enum Event {
    /// A job enters the line at the first station.
    NewJob,
    /// A job arrives from the previous station. `entered` is the time at which it entered the line.
    Arrive { entered: Time },
    /// The station finishes serving the job at the front of its queue.
    Finish,
}

impl Line {
    /// Schedules the next job to enter the line.
    fn schedule_job(station: &mut Station, ctx: &mut Context<Event>) {
        let gap = ctx.substream(&mut station.arrivals).draw_exponential(1.0 / ARRIVAL_RATE);
        ctx.send(ctx.lp(), gap, Event::NewJob);
    }

    /// Starts serving the job at the front of the current station's queue.
    fn serve(&self, ctx: &mut Context<Event>) {
        let service = ctx.exponential(1.0 / self.0[ctx.lp().index()]);
        ctx.send(ctx.lp(), service, Event::Finish);
    }

    /// Adds a job to the station's queue, and starts serving it if the server is idle.
    fn admit(&self, station: &mut Station, entered: Time, ctx: &mut Context<Event>) {
        station.jobs.push_back(entered);
        if station.jobs.len() == 1 {
            self.serve(ctx);
        }
    }

    /// Returns the mean journey that queueing theory predicts. Each station is an M/M/1 queue
    /// (Poisson arrivals, exponential service and one server), so the mean has a closed form.
    fn exact_journey(&self) -> f64 {
        self.0.iter().map(|rate| 1.0 / (rate - ARRIVAL_RATE)).sum()
    }
}

impl Model for Line {
    type State = Station;
    type Event = Event;

    fn lp_count(&self) -> usize {
        self.0.len()
    }

    fn init(&self, ctx: &mut Context<Event>) -> Station {
        let mut station = Station {
            jobs: VecDeque::new(),
            arrivals: Substream::new(0),
            length: TimeAverage::default(),
            journeys: Tally::new(),
        };
        if ctx.lp().index() == 0 {
            Self::schedule_job(&mut station, ctx);
        }
        station
    }

    fn handle(&self, station: &mut Station, event: &Event, ctx: &mut Context<Event>) {
        match *event {
            Event::NewJob => {
                Self::schedule_job(station, ctx);
                self.admit(station, ctx.now(), ctx);
            }
            Event::Arrive { entered } => self.admit(station, entered, ctx),
            Event::Finish => {
                let entered = station.jobs.pop_front().expect("a job was being served");
                match ctx.lp().index() + 1 {
                    next if next < self.0.len() => {
                        ctx.send(LpId::new(next), 0.0, Event::Arrive { entered })
                    }
                    _ => station.journeys.record(ctx.now() - entered),
                }
                if !station.jobs.is_empty() {
                    self.serve(ctx);
                }
            }
        }
        station.length.set(ctx.now(), station.jobs.len() as f64);
    }
}

/// Returns one future's mean journey, and its mean number of jobs at a station.
fn measure(outcome: Outcome<Station>) -> (f64, f64) {
    let journeys: Tally = outcome.states.iter().map(|station| &station.journeys).sum();
    let length: TimeAverage = outcome.states.iter().map(|station| &station.length).sum();
    (journeys.mean().unwrap_or(f64::NAN), length.mean(Time::new(END)).unwrap_or(f64::NAN))
}

fn main() -> Result<(), Error> {
    let (today, faster) = (Line([1.2, 1.0, 1.3]), Line([1.2, 1.02, 1.3]));
    Simulation::new(&today).end(100.0).verify()?;

    let mut warm = Simulation::new(&today).start()?;
    warm.advance(WARM_UP)?;
    let now = warm.now();
    // Discard the statistics of the warm-up, but keep the jobs that are in the queues.
    warm.update(|_, station| {
        station.length.reset(now);
        station.journeys.reset();
    });

    let mut journeys = Vec::new();
    for (name, line) in [("today", &today), ("faster", &faster)] {
        let futures = warm.branch(&Simulation::new(line).end(END))?.replicate(1..=20, measure)?;
        let journey = Estimate::new(futures.iter().map(|future| future.0), 0.95)?;
        let length = Estimate::new(futures.iter().map(|future| future.1), 0.95)?;
        let exact = line.exact_journey();
        println!(
            "{name:7} journey {journey:.3} (exactly {exact:.3}), {length:.3} jobs at a station"
        );
        journeys.push(futures);
    }
    let saved = journeys[0].iter().zip(&journeys[1]).map(|(today, faster)| today.0 - faster.0);
    let exact = today.exact_journey() - faster.exact_journey();
    println!("saved   journey {:.3} (exactly {exact:.3})", Estimate::new(saved, 0.95)?);
    Ok(())
}
