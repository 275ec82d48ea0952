//! Reproduces Ziganurova and Shchur on the conservative time horizon of a small world, which is a
//! ring with some fixed random links added. They measure how the utilization and the growth of the
//! width depend on p, the number of links per site.

use warpline_models::horizon::conservative::Conservative;
use warpline_models::horizon::{Curve, Links};

use super::claim::{Claim, Published};
use super::runner::Runner;
use super::section::{Section, points};
use crate::failure::Fallible;
use crate::report::chart::{Axis, Chart, PlotPoint, Style};

/// The values of p that are measured.
const DENSITIES: [f64; 5] = [0.002, 0.004, 0.006, 0.008, 0.01];

/// Returns the growth exponent β that the paper's equation 5 gives for the density `p`.
fn growth_law(p: f64) -> f64 {
    -0.137 - 0.162 * p.ln()
}

pub(super) fn reproduce(runner: Runner) -> Fallible<Section> {
    let (sites, ensemble) = (runner.pick(20_000, 100_000), runner.ensemble(16, 1500));
    // The utilization of a ring of N sites exceeds that of an infinite ring by a term in 1 / N,
    // which the paper removes with a fit. Until the width saturates, the excess depends on the
    // number of steps instead of on N, so this run has to be long.
    let ring = Conservative::new(
        runner.pick(10_000, 100_000),
        Links::None,
        runner.pick(200_000, 1_000_000),
    )
    .measure(&runner.ensemble(8, 100))?;
    let measure = |p| {
        Conservative::new(sites, Links::Static(p), 30_000)
            .measure(&ensemble)
            .map(|horizon| (p, horizon))
    };
    let linked = DENSITIES.into_iter().map(measure).collect::<Result<Vec<_>, _>>()?;
    let densest = &linked[linked.len() - 1].1;

    let mut claims = vec![
        Claim::new("p = 0: utilization", Published::Measured(0.24641, 0.00007), ring.utilization),
        Claim::new("p = 0: growth exponent β", Published::About(1.0 / 3.0), ring.growth_exponent),
        Claim::new(
            "p = 0: roughness exponent α, from differences",
            Published::Measured(0.49, 0.01),
            ring.roughness_exponent,
        ),
        Claim::new(
            "p = 0.01: utilization",
            Published::Measured(0.22137, 0.00007),
            densest.utilization,
        ),
    ];
    for (p, horizon) in [&linked[0], &linked[linked.len() - 1]] {
        let published = Published::Measured(growth_law(*p), 0.004f64.hypot(0.001 * p.ln()));
        claims.push(Claim::new(
            format!("p = {p}: β = -0.137 - 0.162 ln p"),
            published,
            horizon.growth_exponent,
        ));
    }

    let utilization: Curve = [(0.0, ring.utilization)]
        .into_iter()
        .chain(linked.iter().map(|(p, it)| (*p, it.utilization)))
        .collect();
    let growth: Curve =
        linked.iter().filter_map(|(p, it)| Some((*p, it.growth_exponent?))).collect();
    let density = || Axis::linear("p (extra edges per site)");
    let mut widths = Chart::new(
        "small-world-width",
        "Width against time",
        Axis::log("step"),
        Axis::log("width² (mean increments²)"),
    );
    widths = widths.with("p = 0", Style::Line, points(&ring.width_squared_by_step));
    widths = linked.iter().step_by(2).fold(widths, |chart, (p, it)| {
        chart.with(format!("p = {p}"), Style::Line, points(&it.width_squared_by_step))
    });
    Ok(Section {
        citation: "Ziganurova and Shchur, \"Properties of The Conservative Parallel Discrete Event Simulation Algorithm\"",
        notes: vec![format!(
            "Linked rings have {sites} sites. The paper does not say over which steps it fits β; ours is over the \
             half decade in which the width grows most steeply."
        )],
        claims,
        charts: vec![
            Chart::new(
                "small-world-utilization",
                "Utilization against p",
                density(),
                Axis::linear("share of sites that advance"),
            )
            .with("ours", Style::Curve, points(&utilization))
            .with(
                "published",
                Style::Markers,
                [PlotPoint::at(0.0, 0.24641), PlotPoint::at(0.01, 0.22137)],
            ),
            widths,
            Chart::new(
                "small-world-growth",
                "Growth exponent against p",
                density(),
                Axis::from_zero("β"),
            )
            .with("ours", Style::Curve, points(&growth))
            .with(
                "published law",
                Style::Reference,
                DENSITIES.map(|p| PlotPoint::at(p, growth_law(p))),
            ),
        ],
    })
}
