//! This example simulates an epidemic that spreads over a graph of contacts. Time is in days.
//!
//! There are two kinds of logical process (LP): people, and one clinic in each town. A clinic that
//! has seen enough cases tells its town to stay at home. The first clinic to be overwhelmed ends
//! the run.
//!
//! The example shows how to give LPs different kinds of state, share read-only data between them,
//! choose which worker runs each LP, and end a run from a handler.

use warpline::rand::RngExt;
use warpline::{Context, LpId, Model, Simulation, Stream, Time};

const TOWNS: usize = 20;
/// The number of LPs in a town. A town's first LP is its clinic, and the rest are its people.
const TOWN_LPS: usize = 500;
/// The number of contacts that each person chooses. A contact works in both directions.
const FRIENDS: usize = 4;
/// The days from a person's infection until the person can infect others and the clinic sees the
/// case.
const INCUBATION: f64 = 2.0;
const MEAN_ILLNESS: f64 = 6.0;
const MEAN_DAYS_BETWEEN_MEETINGS: f64 = 12.0;
const CASES_FOR_ALERT: u32 = 40;
const CASES_THAT_OVERWHELM: u32 = 300;

/// The state of an LP. A model has one state type, so each kind of LP is a variant.
#[derive(Clone, Debug, PartialEq)]
enum Agent {
    Person { infected: bool, stays_home: bool },
    Clinic { cases: u32, alerted_at: Option<Time> },
}

#[derive(Clone, Debug, PartialEq)]
enum Event {
    /// A person meets someone who is ill, and is infected unless that has happened before.
    Exposure,
    /// A clinic learns of a new case in its town.
    Case,
    /// A person is told to stay at home.
    Alert,
}

/// The model. The graph of contacts never changes, so it is kept here, where every worker can read
/// it, and not in the LPs' states.
struct Epidemic {
    /// The contacts of each LP. A clinic has none.
    contacts: Vec<Vec<LpId>>,
}

/// Returns the clinic of the town that `lp` belongs to.
fn clinic_of(lp: LpId) -> LpId {
    LpId::new(lp.index() / TOWN_LPS * TOWN_LPS)
}

impl Epidemic {
    /// Draws a random graph of contacts, most of which are within a town.
    fn new(seed: u64) -> Self {
        // LP `i` uses stream `i`, so no LP shares this stream.
        let mut rng = Stream::new(seed, u64::MAX);
        let mut contacts = vec![Vec::new(); TOWNS * TOWN_LPS];
        for person in (0..TOWNS * TOWN_LPS).filter(|id| id % TOWN_LPS != 0) {
            for _ in 0..FRIENDS {
                let town = if rng.random_bool(0.05) {
                    rng.random_range(0..TOWNS)
                } else {
                    person / TOWN_LPS
                };
                let friend = town * TOWN_LPS + rng.random_range(1..TOWN_LPS);
                contacts[person].push(LpId::new(friend));
                contacts[friend].push(LpId::new(person));
            }
        }
        Self { contacts }
    }

    /// Exposes each contact whom the current person meets while ill, and reports the case to the
    /// clinic. A person who stays at home meets contacts half as often.
    fn fall_ill(&self, stays_home: bool, ctx: &mut Context<Event>) {
        let illness = ctx.exponential(MEAN_ILLNESS);
        let gap = MEAN_DAYS_BETWEEN_MEETINGS * if stays_home { 2.0 } else { 1.0 };
        for &contact in &self.contacts[ctx.lp().index()] {
            let meeting = ctx.exponential(gap);
            if meeting < illness {
                ctx.send(contact, INCUBATION + meeting, Event::Exposure);
            }
        }
        ctx.send(clinic_of(ctx.lp()), INCUBATION, Event::Case);
    }
}

impl Model for Epidemic {
    type State = Agent;
    type Event = Event;

    fn lp_count(&self) -> usize {
        self.contacts.len()
    }

    /// The shortest delay between two LPs is the one day that an alert takes.
    fn lookahead(&self) -> f64 {
        1.0
    }

    /// Most contacts are within a town, so each town is kept together on one worker.
    fn worker_of(&self, lp: LpId, workers: usize) -> Option<usize> {
        Some(lp.index() / TOWN_LPS % workers)
    }

    fn init(&self, ctx: &mut Context<Event>) -> Agent {
        if ctx.lp() == clinic_of(ctx.lp()) {
            return Agent::Clinic { cases: 0, alerted_at: None };
        }
        // The epidemic starts with five people in the first town.
        if ctx.lp().index() <= 5 {
            ctx.send(ctx.lp(), 0.0, Event::Exposure);
        }
        Agent::Person { infected: false, stays_home: false }
    }

    fn handle(&self, agent: &mut Agent, event: &Event, ctx: &mut Context<Event>) {
        match (agent, event) {
            (Agent::Person { infected: true, .. }, Event::Exposure) => {}
            (Agent::Person { infected, stays_home }, Event::Exposure) => {
                *infected = true;
                self.fall_ill(*stays_home, ctx);
            }
            (Agent::Person { stays_home, .. }, Event::Alert) => *stays_home = true,
            (Agent::Clinic { cases, alerted_at }, Event::Case) => {
                *cases += 1;
                if *cases == CASES_FOR_ALERT {
                    *alerted_at = Some(ctx.now());
                    (1..TOWN_LPS).for_each(|person| {
                        ctx.send(LpId::new(ctx.lp().index() + person), 1.0, Event::Alert)
                    });
                } else if *cases == CASES_THAT_OVERWHELM {
                    ctx.end_run();
                }
            }
            (agent, event) => unreachable!("{event:?} was sent to {agent:?}"),
        }
    }
}

fn main() -> Result<(), warpline::Error> {
    let model = Epidemic::new(1);
    let simulation = Simulation::new(&model).end(365.0);
    let outcome = simulation.run()?;
    println!("{} on day {:.1}", outcome.stats.status, outcome.stats.final_gvt);
    for (town, agent) in outcome.states.iter().step_by(TOWN_LPS).enumerate() {
        if let Agent::Clinic { cases, alerted_at: Some(day) } = agent {
            println!("town {town:2}: {cases:3} cases, alerted on day {day:.1}");
        }
    }
    println!("{} ways of running it agree", simulation.verify()?.trials.len());
    Ok(())
}
