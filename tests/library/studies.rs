//! Statistics and replications, against the closed forms of M/M/1 and tandem queues.

use std::collections::VecDeque;

use warpline::stats::{Estimate, Histogram, StatisticError, Tally, TimeAverage};
use warpline::*;

use crate::support::*;

const ARRIVALS: f64 = 0.5;
const WARM_UP: f64 = 200.0;

#[derive(Clone, Debug, PartialEq)]
struct Station {
    arrived: VecDeque<Time>,
    present: TimeAverage,
    stays: Tally,
    spread: Histogram,
}

const SOURCE: u64 = 0;
const ARRIVAL: u64 = 1;
const DEPARTURE: u64 = 2;
const RESET: u64 = 3;

fn stations(outcome: &Outcome<Boxed>) -> impl Iterator<Item = &Station> {
    outcome.states.iter().map(Boxed::get)
}

/// A line of stations with these service rates.
fn tandem(rates: &'static [f64]) -> Toy<Boxed> {
    let init = |ctx: &mut Context<u64>| {
        ctx.send(ctx.lp(), WARM_UP, RESET);
        if ctx.lp().index() == 0 {
            ctx.send(ctx.lp(), 0.0, SOURCE);
        }
        let spread = Histogram::new(0.0..10.0, 50).unwrap();
        Station {
            arrived: VecDeque::new(),
            present: TimeAverage::default(),
            stays: Tally::new(),
            spread,
        }
    };
    boxed(rates.len(), init, |station, &step, ctx| {
        let (now, lp) = (ctx.now(), ctx.lp());
        let starts_service = match step {
            SOURCE => {
                let gap = ctx.exponential(1.0 / ARRIVALS);
                ctx.send(lp, gap, SOURCE);
                return ctx.send(lp, gap, ARRIVAL);
            }
            RESET => {
                station.present.reset(now);
                station.stays.reset();
                return station.spread.reset();
            }
            ARRIVAL => {
                station.arrived.push_back(now);
                station.arrived.len() == 1
            }
            _ => {
                let stay = now - station.arrived.pop_front().unwrap();
                station.stays.record(stay);
                station.spread.record(stay);
                if lp.index() + 1 < rates.len() {
                    ctx.send(LpId::new(lp.index() + 1), 0.0, ARRIVAL);
                }
                !station.arrived.is_empty()
            }
        };
        station.present.set(now, station.arrived.len() as f64);
        if starts_service {
            let service = ctx.exponential(1.0 / rates[lp.index()]);
            ctx.send(lp, service, DEPARTURE);
        }
    })
}

#[test]
#[ignore = "slow; CI runs it"]
fn intervals_cover_the_closed_forms_as_often_as_they_claim() {
    const END: f64 = 1500.0;
    for rates in [&[1.0][..], &[1.0, 2.0, 1.25]] {
        // Each station is M/M/1, so a stay there is exponential with the spare rate.
        let stay: f64 = rates.iter().map(|rate| 1.0 / (rate - ARRIVALS)).sum();
        let count = rates.len() as f64;
        let measure = |outcome: Outcome<Boxed>| {
            let present: TimeAverage = stations(&outcome).map(|it| &it.present).sum();
            let stays: Tally = stations(&outcome).map(|it| &it.stays).sum();
            [stays.mean().unwrap() * count, present.mean(Time::new(END)).unwrap() * count]
        };
        let runs = Simulation::new(&tandem(rates)).end(END).replicate(0..3000, measure).unwrap();
        for (figure, exact) in [stay, ARRIVALS * stay].into_iter().enumerate() {
            let estimate = |runs: &[[f64; 2]], confidence| {
                Estimate::new(runs.iter().map(|run| run[figure]), confidence).unwrap()
            };
            let all = estimate(&runs, 0.999);
            assert!(all.contains(exact) && all.half_width < 0.01 * exact, "{all} for {exact}");
            // Of 300 intervals: three standard deviations either way.
            for (confidence, expected) in [(0.95, 274..=296), (0.5, 124..=176)] {
                let covered = runs
                    .chunks(10)
                    .filter(|runs| estimate(runs, confidence).contains(exact))
                    .count();
                assert!(expected.contains(&covered), "{covered} at {confidence}");
            }
        }
    }
}

#[test]
#[ignore = "slow; CI runs it"]
fn statistics_roll_back_with_their_state() {
    let (outcome, runs) = agree(&tandem(&[1.0, 1.0, 1.0]), 3, 8000.0);
    assert!(runs.iter().any(|stats| stats.events_rolled_back > 0));
    let mut spread = stations(&outcome).next().unwrap().spread.clone();
    stations(&outcome).skip(1).for_each(|station| spread.merge(&station.spread).unwrap());
    assert_eq!(spread.count(), stations(&outcome).map(|it| &it.stays).sum::<Tally>().count());
    assert!((spread.quantile(0.5).unwrap() / (2.0 * 2f64.ln()) - 1.0).abs() < 0.08);
}

#[test]
fn each_statistic_has_its_exact_values() {
    let values = [1e9 + 4.0, 1e9 + 7.0, 1e9 + 13.0, 1e9 + 16.0];
    let parts =
        [&values[..1], &[], &values[1..]].map(|part| part.iter().copied().collect::<Tally>());
    let tally: Tally = parts.iter().sum();
    assert_eq!((tally.mean(), tally.variance()), (Some(1e9 + 10.0), Some(30.0)));
    assert_eq!((tally.min(), tally.max(), tally.count()), (Some(values[0]), Some(values[3]), 4));
    assert_eq!((parts[1].mean(), parts[0].variance()), (None, None));

    let mut level = TimeAverage::new(Time::new(1.0), 2.0);
    assert_eq!(level.mean(Time::new(1.0)), None);
    level.add(Time::new(2.0), 3.0);
    assert_eq!(level.mean(Time::new(4.0)), Some(4.0));
    let both: TimeAverage = [level, TimeAverage::new(Time::new(3.0), 8.0)].iter().sum();
    assert_eq!((both.mean(Time::new(4.0)), both.level()), (Some(5.0), 13.0));
    level.reset(Time::new(4.0));
    assert_eq!(level.mean(Time::new(9.0)), Some(5.0));

    let mut histogram = Histogram::new(0.0..4.0, 2).unwrap();
    [-1.0, 0.0, 1.9, 2.0, 4.0, f64::NAN].into_iter().for_each(|value| histogram.record(value));
    assert_eq!(histogram.bins().collect::<Vec<_>>(), [(0.0..2.0, 2), (2.0..4.0, 1)]);
    assert_eq!((histogram.below(), histogram.above()), (1, 2));
    assert_eq!([0.1, 0.5, 0.9].map(|share| histogram.quantile(share)), [None, Some(2.0), None]);

    assert_eq!(
        histogram.merge(&Histogram::new(0.0..4.0, 3).unwrap()),
        Err(StatisticError::DifferentBins)
    );
    assert_eq!(Histogram::new(1.0..1.0, 3), Err(StatisticError::BadBins));
    assert_eq!(Estimate::new([1.0], 0.95), Err(StatisticError::TooFewValues(1)));
    assert_eq!(Estimate::new([1.0, 2.0], 95.0), Err(StatisticError::BadConfidence(95.0)));
    assert_eq!(Estimate::new([1.0, f64::NAN], 0.9), Err(StatisticError::NotFinite));
    assert_eq!(format!("{:.2}", Estimate::new([1.0, 2.0, 3.0], 0.95).unwrap()), "2.00 ± 2.48");
}

#[test]
fn replications_are_the_runs_of_their_seeds() {
    let model = hopping(10);
    let simulation = Simulation::new(&model).end(20.0).threads(3);
    let alone = |seed| sequential(&model).seed(seed).end(20.0).run().unwrap().stats.digest;
    let seeds = [9, 2, 2, 40, 1];
    assert_eq!(
        simulation.replicate(seeds, |outcome| outcome.stats.digest).unwrap(),
        seeds.map(alone)
    );

    let stop = StopHandle::new();
    let until_stopped = simulation.stop_handle(stop.clone()).replicate(0.., |_| stop.stop());
    assert!(until_stopped.unwrap().len() <= 3);

    let fragile = Toy::new(1, |ctx| (assert!(ctx.uniform() < 0.8), 0).1, hop);
    let first = (0..).find(|&seed| sequential(&fragile).seed(seed).run().is_err()).unwrap();
    let error = Simulation::new(&fragile).threads(4).replicate(0..100, drop).unwrap_err();
    assert!(matches!(error, Error::Replication { seed, .. } if seed == first), "{error}");
}
