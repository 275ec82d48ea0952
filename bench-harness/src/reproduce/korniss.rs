//! Reproduces Korniss et al. on the conservative time horizon. They find that the horizon's width
//! grows without bound with the size of a plain ring, and that occasional checks against a random
//! partner keep it finite.

use warpline_models::horizon::conservative::{Conservative, ConservativeHorizon};
use warpline_models::horizon::{Curve, Links, Measured, power_law_exponent};

use super::claim::{Claim, Ours, Published};
use super::runner::Runner;
use super::section::{Section, points};
use crate::failure::Fallible;
use crate::report::chart::{Axis, Chart, Style};

/// The width of a plain ring stops growing well within this many times sites^1.5 steps.
const SATURATION: f64 = 8.0;

/// One model's results at several sizes, each with its number of sites.
type BySize = Vec<(f64, ConservativeHorizon)>;

/// Returns one measured quantity as a curve against the number of sites.
fn along(horizons: &BySize, of: fn(&ConservativeHorizon) -> Measured) -> Curve {
    horizons.iter().map(|(sites, horizon)| (*sites, of(horizon))).collect()
}

/// Returns how much the squared width grows from each size to the next. Taking differences removes
/// the constant part of the width, and leaves the power law.
fn gains(widths: &Curve) -> Curve {
    let gain = |[(_, before), (sites, after)]: &[(f64, Measured); 2]| {
        let mut gain = *after;
        (gain.value, gain.stderr) =
            (after.value - before.value, after.stderr.zip(before.stderr).map(|(a, b)| a.hypot(b)));
        (*sites, gain)
    };
    widths.array_windows().map(gain).collect()
}

pub(super) fn reproduce(runner: Runner) -> Fallible<Section> {
    let by_size = |links: Links, sizes: &[usize], steps: &dyn Fn(f64) -> f64| -> Fallible<BySize> {
        let measure = |&sites: &usize| {
            let model = Conservative::new(sites, links, steps(sites as f64) as u64);
            Ok((
                sites as f64,
                model.measure(&runner.ensemble(if sites < 10_000 { 32 } else { 8 }, 100))?,
            ))
        };
        sizes.iter().map(measure).collect()
    };
    let small: &[usize] = runner.pick(&[25, 100, 400, 1600], &[40, 160, 640, 2560, 10_240]);
    let large: &[usize] =
        runner.pick(&[100, 1000, 10_000, 30_000], &[100, 1000, 10_000, 100_000, 1_000_000]);
    let ring = by_size(Links::None, small, &|sites| SATURATION * sites.powf(1.5))?;
    let [checked, fraction] = [Links::Checked(0.1), Links::Fraction(0.1)]
        .map(|links| by_size(links, large, &|_| runner.pick(8e3, 4e4)));
    let (checked, fraction) = (checked?, fraction?);
    let plain =
        Conservative::new(large[large.len() - 1], Links::None, runner.pick(30_000, 100_000))
            .measure(&runner.ensemble(8, 100))?;

    let (widest, paired) = (&checked[checked.len() - 1].1, &fraction[fraction.len() - 1].1);
    let roughness = power_law_exponent(&gains(&along(&ring, |it| it.width_squared))).map_or(
        Ours::default(),
        |twice| Ours {
            value: Some(twice.value / 2.0),
            stderr: twice.stderr.map(|stderr| stderr / 2.0),
        },
    );
    let change =
        Ours::from(widest.utilization).divided_by(plain.utilization.into()).percent_above_one();
    let claims = vec![
        Claim::new("ring: utilization", Published::About(0.2464), plain.utilization),
        Claim::new("ring: growth exponent β", Published::About(1.0 / 3.0), plain.growth_exponent),
        Claim::new(
            "ring: roughness exponent α, from width against size",
            Published::About(0.5),
            roughness,
        ),
        Claim::new("checked, p = 0.1: width²", Published::About(5.25), widest.width_squared),
        Claim::new("checked, p = 0.1: change in utilization (%)", Published::About(-1.6), change),
        Claim::new(
            "checked, p = 0.1: correlation length ξ",
            Published::About(26.0),
            widest.correlation_length,
        ),
        Claim::new(
            "p = 0.1: utilization, checked over fraction",
            Published::AtLeast(1.0),
            Ours::from(widest.utilization).divided_by(paired.utilization.into()),
        ),
    ];

    let against_size = |id, title, y, of: fn(&ConservativeHorizon) -> Measured| {
        let kinds =
            [("ring", &ring), ("checked, p = 0.1", &checked), ("fraction, p = 0.1", &fraction)];
        let chart = Chart::new(id, title, Axis::log("sites"), y);
        kinds.into_iter().fold(chart, |chart, (name, horizons)| {
            chart.with(name, Style::Curve, points(&along(horizons, of)))
        })
    };
    let spectrum = Chart::new(
        "korniss-structure",
        "Figure 2: structure factor",
        Axis::log("wave number k (radians per site)"),
        Axis::log("S(k) (mean increments²)"),
    )
    .with(
        format!("ring of {} sites", small[small.len() - 1]),
        Style::Markers,
        points(&ring[ring.len() - 1].1.structure_factor),
    )
    .with(
        format!("checked, p = 0.1, {} sites", large[large.len() - 1]),
        Style::Markers,
        points(&widest.structure_factor),
    );
    Ok(Section {
        citation: "Korniss, Novotny, Guclu, Toroczkai and Rikvold, \"Suppressing Roughness of Virtual Times in Parallel Discrete-Event Simulations\"",
        notes: vec![format!(
            "Steady widths of the plain ring come from {small:?} sites; the other values from {} sites.",
            large[large.len() - 1]
        )],
        claims,
        charts: vec![
            spectrum,
            against_size(
                "korniss-width",
                "Figure 3: width against size",
                Axis::log("width² (mean increments²)"),
                |it| it.width_squared,
            ),
            against_size(
                "korniss-utilization",
                "Figure 3: utilization against size",
                Axis::linear("share of sites that advance"),
                |it| it.utilization,
            ),
        ],
    })
}
