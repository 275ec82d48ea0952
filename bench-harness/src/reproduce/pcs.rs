//! Reproduces Ziganurova and Shchur on the PCS model under Time Warp, and on the rollback model
//! that is meant to predict its time horizon.
//!
//! In the paper's terms, p′ is a run's share of remote events and q′ is its efficiency. They serve
//! as the rollback model's parameters p and q. The *move mean* is the mean time between a phone's
//! moves. The paper ran on the ROSS simulator, and our runs use an emulated machine.

use warpline::{Emulation, Gvt, GvtInterval, LvtProfile, Throttle};
use warpline_models::horizon::optimistic::{Depth, Lattice, Optimistic};
use warpline_models::pcs::{IdleMoves, Pcs, PcsConfig};

use super::claim::{Claim, Ours, Published};
use super::runner::Runner;
use super::section::{Section, points};
use crate::failure::Fallible;
use crate::horizon::Profile;
use crate::report::chart::{Axis, Chart, PlotPoint, Style};
use crate::results::rounds;

const WORKERS: usize = 64;
/// The events between GVT rounds. This is ROSS's default: a barrier after 16 batches of 16 events,
/// with no throttle.
const INTERVAL: u64 = 256;
/// The number of cells along each side of the torus.
const SIDE: usize = 16;
/// The paper's Table 1. Each row has the move mean, p′ and q′.
const TABLE: [(f64, f64, f64); 12] = [
    (300.0, 0.1821, 0.24),
    (450.0, 0.1368, 0.30),
    (600.0, 0.1078, 0.36),
    (800.0, 0.0828, 0.43),
    (1000.0, 0.0666, 0.50),
    (1250.0, 0.0531, 0.57),
    (1500.0, 0.0439, 0.64),
    (1750.0, 0.0373, 0.68),
    (2000.0, 0.0323, 0.71),
    (3000.0, 0.0209, 0.76),
    (4000.0, 0.0154, 0.7759),
    (4500.0, 0.0135, 0.7761),
];

/// Our results for one row of [`TABLE`]. Each pair has the value from the PCS runs, and then the
/// value from the rollback model at the runs' p′ and q′.
struct MeasuredRow {
    p: Ours,
    q: Ours,
    velocity: [Ours; 2],
    width_squared: [Ours; 2],
}

/// Returns the emulated machine. Its costs are estimated from the paper's hardware, two sockets of
/// 2 GHz Skylake, and are not fitted to the paper's results.
fn machine() -> Emulation {
    Emulation::new(100.0, 50.0).with_groups(WORKERS / 2, 130.0)
}

fn rollback_model(runner: Runner, p: f64, q: f64) -> Optimistic {
    Optimistic::new(SIDE * SIDE, Lattice::Torus(SIDE), p, q, runner.pick(2000, 100_000))
}

fn measure_row(runner: Runner, move_mean: f64) -> Fallible<MeasuredRow> {
    let (mut config, end) = (PcsConfig::default(), runner.pick(30_000.0, 1e6));
    (config.move_call_mean, config.idle_moves) = (move_mean, IdleMoves::Ross);
    let model = Pcs::new(config)?;
    let simulation = model.simulation().end(end).threads(WORKERS).lvt_profile(LvtProfile::Lps);
    let simulation = simulation.emulate(machine()).throttle(Throttle::None);
    let simulation = simulation.gvt(Gvt::Barrier).gvt_interval(GvtInterval::Events(INTERVAL));
    let run = |seed: u64| {
        let mut profile = Profile::new(SIDE * SIDE, end);
        let stats = simulation
            .clone()
            .seed(seed)
            .run_observed(|round| profile.add(&rounds::RoundRow::of(round, true)))?
            .stats;
        Ok([
            Some(stats.events_remote as f64 / stats.events_committed as f64),
            stats.efficiency,
            profile.velocity(),
            profile.width_squared(),
        ])
    };
    let runs = runner.repeat(&format!("PCS, move mean {move_mean}"), runner.runs(4, 10), run)?;
    let [p, q, velocity, width_squared] =
        [0, 1, 2, 3].map(|part| Ours::mean(runs.iter().filter_map(|run| run[part])));
    let predicted =
        rollback_model(runner, p.value.unwrap_or(f64::NAN), q.value.unwrap_or(f64::NAN))
            .measure(&runner.ensemble(4, 10))?;
    Ok(MeasuredRow {
        p,
        q,
        velocity: [velocity, predicted.velocity.into()],
        width_squared: [width_squared, predicted.width_squared.into()],
    })
}

pub(super) fn reproduce(runner: Runner) -> Fallible<Section> {
    let rows = TABLE
        .iter()
        .map(|&(move_mean, ..)| measure_row(runner, move_mean))
        .collect::<Fallible<Vec<_>>>()?;
    let table = || TABLE.iter().zip(&rows);
    let mut claims: Vec<Claim> = table()
        .map(|((mean, p, _), row)| {
            Claim::new(format!("Table 1, move mean {mean}: p′"), Published::Tabled(*p), row.p)
        })
        .collect();
    claims.extend(table().enumerate().map(|(index, ((mean, _, q), row))| {
        let other = index.checked_sub(1).unwrap_or(1);
        Claim::new(format!("Table 1, move mean {mean}: q′"), Published::Tabled(*q), row.q)
            .emulated(q - TABLE[other].2, row.q.minus(rows[other].q))
    }));

    let mut threshold = Chart::new(
        "pcs-threshold",
        "The model's velocity near the threshold, p = 1",
        Axis::linear("q"),
        Axis::from_zero("velocity (mean increments per step)"),
    );
    for (depth, rule) in [(Depth::Exponential, "exponential depth"), (Depth::Fixed, "fixed depth")]
    {
        let mut model = rollback_model(runner, 1.0, 0.132);
        model.depth = depth;
        let fit = model.fit_threshold(&runner.ensemble(8, 10))?;
        claims.push(Claim::new(
            format!("model, {rule}: q_c"),
            Published::Measured(0.132, 0.005),
            fit.q_c,
        ));
        claims.push(Claim::new(
            format!("model, {rule}: ν"),
            Published::Measured(1.50, 0.01),
            fit.nu,
        ));
        let at_threshold = (model.q, model.measure(&runner.ensemble(8, 10))?.velocity);
        threshold = threshold.with(
            rule,
            Style::Curve,
            points(&[&[at_threshold], &fit.velocity_by_q[..]].concat()),
        );
    }

    let point = |x: f64, ours: Ours| {
        Some(PlotPoint::with_error(x, ours.value?, ours.stderr.unwrap_or(0.0)))
    };
    let beside = |id, title, y, of: fn(&MeasuredRow) -> [Ours; 2]| {
        let side =
            |side: usize| rows.iter().filter_map(move |row| point(row.p.value?, of(row)[side]));
        Chart::new(id, title, Axis::from_zero("p′ (remote share)"), y)
            .with("PCS (emulated)", Style::Curve, side(0))
            .with("model at the run's p′ and q′", Style::Curve, side(1))
    };
    Ok(Section {
        citation: "Ziganurova and Shchur, \"Local Virtual Times Analysis in PCS Model\"",
        notes: vec![
            format!(
                "PCS runs with ROSS's idle moves on {WORKERS} emulated workers, {}, with a barrier after {INTERVAL} events and no \
                 throttle. The costs are our estimates for the paper's hardware, and are not fitted to its results. p′ is a property of \
                 the model and the mapping. q′ is the efficiency, which belongs to the machine and the engine; its direction is its \
                 difference from the row before. The paper calls the likeness of PCS and the model qualitative, so that has plots and \
                 no verdict.",
                machine()
            ),
            "The paper does not give the p of its fit; ours is at p = 1, where rollbacks are strongest. The plot's first point is the \
             published threshold, at which the velocity should be 0."
                .to_owned(),
        ],
        claims,
        charts: vec![
            Chart::new("pcs-remote", "Table 1: remote share", Axis::log("move mean (virtual time)"), Axis::from_zero("p′ (remote share)"))
                .with("ours", Style::Markers, table().filter_map(|(it, row)| point(it.0, row.p)))
                .with("published", Style::Reference, TABLE.map(|(mean, p, _)| PlotPoint::at(mean, p))),
            threshold.with("published threshold", Style::Markers, [PlotPoint::at(0.132, 0.0)]),
            beside("pcs-velocity", "PCS against the model: velocity", Axis::from_zero("velocity (mean increments per step)"), |row| row.velocity),
            beside("pcs-width", "PCS against the model: width", Axis::log("width² (mean increments²)"), |row| row.width_squared),
        ],
    })
}
