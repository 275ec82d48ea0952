//! Eker et al.: which GVT wins depends on the workload, and the controlled one follows the winner.

use std::collections::BTreeSet;

use warpline::{Gvt, GvtInterval, Pin, Simulation, Stats, Throttle, Topology};
use warpline_models::phold::{Phold, PholdConfig};

use super::claim::{Claim, Ours, Published};
use super::{Section, Size};
use crate::console;
use crate::failure::Fallible;
use crate::report::chart::{Axis, Chart, Point, Style};

/// 8 nodes of 60 threads.
const CORES: usize = 480;
const LPS_PER_THREAD: usize = 128;
const INTERVAL: u64 = 25;
const GVTS: [Gvt; 3] = [Gvt::Barrier, Gvt::Mattern, Gvt::Controlled];
const BARRIER: usize = 0;
const MATTERN: usize = 1;
const CONTROLLED: usize = 2;

struct Workload {
    name: &'static str,
    mix: &'static str,
    /// One algorithm, another, and by how many percent the paper finds the first faster.
    leads: &'static [(usize, usize, f64)],
}

const WORKLOADS: [Workload; 5] = [
    Workload {
        name: "computation",
        mix: "100-0",
        leads: &[(MATTERN, BARRIER, 27.9), (CONTROLLED, BARRIER, 19.0)],
    },
    Workload {
        name: "communication",
        mix: "0-100",
        leads: &[(BARRIER, MATTERN, 14.5), (CONTROLLED, MATTERN, 13.0)],
    },
    Workload {
        name: "mixed 10-15",
        mix: "10-15",
        leads: &[(CONTROLLED, MATTERN, 8.3), (CONTROLLED, BARRIER, 6.4)],
    },
    Workload {
        name: "mixed 15-10",
        mix: "15-10",
        leads: &[(CONTROLLED, MATTERN, 6.9), (CONTROLLED, BARRIER, 12.7)],
    },
    Workload {
        name: "mixed 5-5",
        mix: "5-5",
        leads: &[(CONTROLLED, MATTERN, 7.8), (CONTROLLED, BARRIER, 8.3)],
    },
];

/// Each algorithm's runs, interleaved with the others'.
fn measure(size: Size, workload: &Workload, threads: usize) -> Fallible<[Vec<Stats>; 3]> {
    let (mut config, end) = (PholdConfig::default(), size.pick(200.0, 5000.0));
    (config.lps, config.mix) = (LPS_PER_THREAD * threads, Some((workload.mix.parse()?, end)));
    let model = Phold::new(config)?;
    let simulation = Simulation::new(&model).end(end).seed(size.seed).threads(threads);
    let simulation =
        simulation.throttle(Throttle::None).gvt_interval(GvtInterval::Events(INTERVAL));
    let mut runs = [const { Vec::new() }; 3];
    for _ in 0..size.runs(5, 10) {
        for (runs, gvt) in runs.iter_mut().zip(GVTS) {
            runs.push(simulation.clone().gvt(gvt).run()?.stats);
        }
    }
    Ok(runs)
}

pub(super) fn reproduce(size: Size) -> Fallible<Section> {
    let threads = Topology::detect().default_threads(&Pin::Cores);
    let measured = WORKLOADS
        .iter()
        .map(|workload| measure(size, workload, threads))
        .collect::<Fallible<Vec<_>>>()?;
    let mean =
        |runs: &[Stats], of: fn(&Stats) -> Option<f64>| Ours::mean(runs.iter().filter_map(of));

    let mut claims = Vec::new();
    for (workload, runs) in WORKLOADS.iter().zip(&measured) {
        for &(winner, loser, percent) in workload.leads {
            let lead = mean(&runs[winner], |it| it.event_rate)
                .over(mean(&runs[loser], |it| it.event_rate));
            let quantity =
                format!("{}: {} ahead of {} (%)", workload.name, GVTS[winner], GVTS[loser]);
            claims.push(
                Claim::new(quantity, Published::About(percent), lead.percent_above_one())
                    .needing(CORES),
            );
        }
    }
    for (gvt, efficiency) in [(BARRIER, 0.942), (MATTERN, 0.643), (CONTROLLED, 0.7995)] {
        let quantity = format!("communication: efficiency of {}", GVTS[gvt]);
        claims.push(
            Claim::new(
                quantity,
                Published::Tabled(efficiency),
                mean(&measured[1][gvt], |it| it.efficiency),
            )
            .needing(CORES),
        );
    }

    let chart = |id, title, y, of: fn(&Stats) -> Option<f64>| {
        let ticks = WORKLOADS
            .iter()
            .zip(0..)
            .map(|(workload, index)| (f64::from(index), workload.name.to_owned()))
            .collect();
        let chart =
            Chart::new(id, title, Axis { ticks, ..Axis::linear("workload") }, Axis::from_zero(y));
        GVTS.iter().enumerate().fold(chart, |chart, (gvt, name)| {
            let point = |(index, runs): (usize, &[Vec<Stats>; 3])| {
                let ours = mean(&runs[gvt], of);
                Some(Point::with_error(
                    index as f64 + 0.12 * (gvt as f64 - 1.0),
                    ours.value?,
                    ours.stderr.unwrap_or(0.0),
                ))
            };
            chart.with(
                name.to_string(),
                Style::Markers,
                measured.iter().enumerate().filter_map(point),
            )
        })
    };
    let warnings = measured.iter().flatten().flatten().flat_map(|stats| &stats.warnings);
    let warnings: BTreeSet<String> = warnings.map(ToString::to_string).collect();
    warnings.iter().for_each(console::warn);
    Ok(Section {
        citation: "Eker, Williams, Chiu and Ponomarev, \"Controlled Asynchronous GVT: Accelerating Parallel Discrete Event Simulation on Many-Core Clusters\"",
        notes: [format!(
            "The paper ran on 8 nodes of 60 threads, over MPI. Ours is {threads} workers in shared memory, with {LPS_PER_THREAD} LPs each, \
             an interval of {INTERVAL} and no throttle."
        )].into_iter().chain(warnings.iter().map(|warning| format!("Note: {warning}."))).collect(),
        claims,
        charts: vec![
            chart(
                "eker-rate",
                "Event rate by GVT algorithm",
                "committed events (thousand/s)",
                |it| Some(it.event_rate? / 1e3),
            ),
            chart(
                "eker-efficiency",
                "Efficiency by GVT algorithm",
                "committed / processed (%)",
                |it| Some(100.0 * it.efficiency?),
            ),
        ],
    })
}
