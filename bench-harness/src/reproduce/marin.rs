//! Reproduces Marín on time advance in a bulk-synchronous parallel (BSP) machine. The paper finds
//! that synchronous time advance (SYNC) needs far more supersteps than asynchronous time advance
//! (ASYNC). In the formulas, P is the number of processors and D is the number of events on each.

use warpline::Engine;
use warpline_models::horizon::bsp::{Bsp, BspWorkload, Supersteps};
use warpline_models::horizon::{Curve, Measured, power_law_exponent};
use warpline_models::phold::{Phold, PholdConfig};

use super::claim::{Claim, Ours, Published};
use super::runner::Runner;
use super::section::{Section, points};
use crate::failure::Fallible;
use crate::report::chart::{Axis, Chart, PlotPoint, Style};

const SERVERS_PER_PROCESSOR: [usize; 3] = [1, 4, 16];
const BREATHING_WORKERS: usize = 16;

pub(super) fn reproduce(runner: Runner) -> Fallible<Section> {
    let (ensemble, mut claims) = (runner.ensemble(6, 32), Vec::new());
    for (processors, events) in [(64, 16), (1024, 16), (64, 64)] {
        let counted =
            Bsp::new(processors, events, runner.pick(100.0, 1000.0)).measure(&ensemble)?;
        let (p, d, case) =
            (processors as f64, events as f64, format!("hold, P = {processors}, D = {events}"));
        claims.push(Claim::new(
            format!("{case}: SYNC = 0.8 √(PD)"),
            Published::About(0.8 * (p * d).sqrt()),
            counted.sync_per_time,
        ));
        claims.push(Claim::new(
            format!("{case}: ASYNC = ln ln P √D"),
            Published::About(p.ln().ln() * d.sqrt()),
            counted.async_per_time,
        ));
    }
    claims.push(breathing(runner)?);

    let machines: &[usize] = runner.pick(&[4, 16, 64, 256], &[4, 16, 64, 256, 1024, 4096]);
    let network = |servers| {
        let measure = |&processors: &usize| {
            let mut model = Bsp::new(processors, 8, runner.pick(300.0, 2000.0));
            model.workload = BspWorkload::Queueing(servers);
            model.measure(&ensemble).map(|counted| (processors as f64, counted))
        };
        machines.iter().map(measure).collect::<Result<Vec<_>, _>>()
    };
    let networks = SERVERS_PER_PROCESSOR.into_iter().map(network).collect::<Result<Vec<_>, _>>()?;
    let along = |network: &[(f64, Supersteps)], of: fn(&Supersteps) -> Option<Measured>| -> Curve {
        network
            .iter()
            .filter_map(|(processors, counted)| Some((*processors, of(counted)?)))
            .collect()
    };
    let ratios: Vec<Curve> = networks.iter().map(|network| along(network, |it| it.ratio)).collect();
    let least =
        ratios.iter().flatten().map(|point| point.1).min_by(|a, b| a.value.total_cmp(&b.value));
    let by_servers: Curve = ratios
        .iter()
        .zip(SERVERS_PER_PROCESSOR)
        .filter_map(|(curve, servers)| Some((servers as f64, curve.last()?.1)))
        .collect();
    claims.extend([
        Claim::new(
            "queueing: least SYNC / ASYNC (ASYNC never needs more)",
            Published::AtLeast(1.0),
            least,
        ),
        Claim::new(
            "queueing: SYNC / ASYNC grows as this power of P",
            Published::About(0.5),
            power_law_exponent(&ratios[ratios.len() - 1]),
        ),
        Claim::new(
            "queueing: and as this power of the LPs per processor",
            Published::About(0.5),
            power_law_exponent(&by_servers),
        ),
    ]);

    let mut supersteps = Chart::new(
        "marin-supersteps",
        "Figure 2a: the queueing network's supersteps",
        Axis::log("processors"),
        Axis::log("SYNC / ASYNC supersteps"),
    );
    let mut maxima = Chart::new(
        "marin-events",
        "Figure 2b: busiest processor's events per superstep",
        Axis::log("processors"),
        Axis::log("SYNC / ASYNC events"),
    );
    for ((network, ratios), servers) in networks.iter().zip(&ratios).zip(SERVERS_PER_PROCESSOR) {
        // The busiest processor's events per superstep are the average processor's events per
        // superstep, divided by the efficiency.
        let busiest = |(processors, it): &(f64, Supersteps)| {
            Some(PlotPoint::at(
                *processors,
                it.async_efficiency?.value / it.sync_efficiency?.value / it.ratio?.value,
            ))
        };
        supersteps =
            supersteps.with(format!("LPs per processor: {servers}"), Style::Curve, points(ratios));
        maxima = maxima.with(
            format!("LPs per processor: {servers}"),
            Style::Curve,
            network.iter().filter_map(busiest),
        );
    }
    Ok(Section {
        citation: "Marín, \"Asynchronous (time-warp) versus synchronous (event-horizon) simulation time advance in BSP\"",
        notes: vec!["Counts are supersteps per unit of virtual time. The paper's laws for ASYNC are orders of growth, taken here at face value.".to_owned()],
        claims,
        charts: vec![supersteps, maxima],
    })
}

/// Checks the formula for SYNC against the real breathing engine, on PHOLD with every event sent to
/// a random LP. Supersteps are counted and not timed, so the machine may have fewer cores than
/// workers.
fn breathing(runner: Runner) -> Fallible<Claim> {
    let (mut config, end) = (PholdConfig::default(), runner.pick(50.0, 1000.0));
    (config.lps, config.remote, config.lookahead) = (4096, 1.0, 0.0);
    let law = Published::About(0.8 * (config.lps as f64).sqrt());
    let model = Phold::new(config)?;
    let simulation =
        model.simulation().end(end).engine(Engine::Breathing).threads(BREATHING_WORKERS);
    let run =
        |seed| Ok(simulation.clone().seed(seed).run()?.stats.gvt_rounds_synchronous as f64 / end);
    let rates =
        (0..4).map(|repeat| runner.once("breathing", repeat, run)).collect::<Fallible<Vec<_>>>()?;
    Ok(Claim::new(
        format!("breathing engine, {BREATHING_WORKERS} workers, N = 4096: 0.8 √N"),
        law,
        Ours::mean(rates),
    ))
}
